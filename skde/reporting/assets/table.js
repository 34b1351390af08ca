// The table of trials. Only one page of it is ever in the document.

const PAGE = 25;
const table = document.getElementById("trials");
const control = (id) => document.getElementById(id);
let listed = allRows;

function matching(query) {
  if (!query) return () => true;
  const tests = data.columns
    .filter((column) => column.labels)
    .map((column) => [column.cells, column.labels.map((x) => x.toLowerCase().includes(query))]);
  if (/^-?\d+$/.test(query)) return (row) => ids.cells[row] === Number(query);
  return (row) => tests.some(([cells, hits]) => hits[cells[row]]);
}

function listRows(changes) {
  remember(changes);
  const { show = "", filter = "", sort = 0, descending = false } = chosen;
  const matches = matching(filter.trim().toLowerCase());
  const isShown = (row) => !show || (show === bestName ? bestRows.has(row) : stateOf(row) === show);
  const { cells } = data.columns[sort] ?? ids;
  const sign = descending ? -1 : 1;
  // Empty cells come last in both directions.
  const compare = (a, b) => isNaN(cells[a]) - isNaN(cells[b]) || sign * (cells[a] - cells[b]) || 0;
  listed = allRows.filter((row) => isShown(row) && matches(row));
  if (sort || descending) listed.sort(compare);
  control("filter").value = filter;
  control("show").value = show;
  table.querySelectorAll("th").forEach((head, i) => {
    head.setAttribute("aria-sort", i !== sort ? "none" : descending ? "descending" : "ascending");
  });
  showPage(chosen.page ?? 0);
}

function showPage(page) {
  remember({ page });
  const rows = listed.slice(page * PAGE, (page + 1) * PAGE);
  const body = table.querySelector("tbody");
  body.replaceChildren();
  for (const row of rows) {
    const line = add(body, "tr", { className: bestRows.has(row) ? "best" : stateOf(row) });
    for (const column of data.columns) {
      add(line, "td", {
        textContent: cellText(column, row),
        title: cellText(column, row, column.rounded ? 7 : 0),
        className: column.labels ? "text" : "",
      });
    }
  }
  const end = page * PAGE + rows.length;
  const range = [page * PAGE + 1, end, listed.length].map((n) => n.toLocaleString("en"));
  control("position").textContent = end ? `${range[0]} to ${range[1]} of ${range[2]}` : "No trials";
  control("previous").disabled = page === 0;
  control("next").disabled = end >= listed.length;
}

function showTrial(row) {
  listRows({ filter: String(ids.cells[row]), show: "", page: 0 });
  table.scrollIntoView({ behavior: "smooth" });
}

function buildTable() {
  const heads = add(table.querySelector("thead"), "tr");
  data.columns.forEach((column, sort) => {
    const head = add(heads, "th", { className: column.labels ? "text" : "", title: column.name });
    add(head, "button", { textContent: column.name });
    head.onclick = () => {
      listRows({ sort, descending: (chosen.sort ?? 0) === sort && !chosen.descending, page: 0 });
    };
  });
  for (const value of ["", bestName, ...states.labels]) {
    add(control("show"), "option", { value, textContent: spoken(value) || "all trials" });
  }
  control("show").onchange = (event) => listRows({ show: event.target.value, page: 0 });
  control("filter").oninput = (event) => listRows({ filter: event.target.value, page: 0 });
  control("previous").onclick = () => showPage(chosen.page - 1);
  control("next").onclick = () => showPage(chosen.page + 1);
  if (data.left_out) {
    const textContent = `${data.left_out} columns are left out. skde export writes them all.`;
    add(table, "p", { className: "note", textContent });
  }
  listRows({});
}

buildTable();
