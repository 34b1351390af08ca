// The charts. They are SVG, which needs no graphics card, and so a long run is drawn thinned out.

const MOST_DOTS = 800;
const COLORS = {
  complete: "#2f7ec7", infeasible: "#98a2b0", failed: "#d1382f", timeout: "#e8862b",
  raced_out: "#98a2b0", low_fidelity: "#b9a5d8", not_counted: "#a8875a",
};
const SYMBOLS = {
  infeasible: "square-open", raced_out: "circle-open", not_counted: "diamond-open",
  failed: "x", timeout: "x",
};
const WITHOUT_RESULT = ["pending", "retry", "withdrawn"];
const rowsByState = states.labels.map((_, i) => allRows.filter((row) => states.cells[row] === i));
const counts = { name: "evaluations", cells: unpack(data.counts) };

// plotly reads tags and entities in every label.
const plain = (text, most = 40) =>
  (text.length > most ? `${text.slice(0, most - 1)}…` : text).replace(/[&<>]/g,
    (character) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[character]);

// Picks evenly, except that the first quarter of the picks are the first rows, which range widest.
function thinned(rows, most) {
  if (rows.length <= most) return rows;
  const head = Math.floor(most / 4);
  const step = (rows.length - 1 - head) / (most - 1 - head);
  const place = (i) => (i < head ? i : head + Math.round((i - head) * step));
  return Array.from({ length: most }, (_, i) => rows[place(i)]);
}

const rowsAxis = { autorange: "reversed", automargin: true, zeroline: false, ticklabelstandoff: 6 };

function draw(chart, traces, layout) {
  const base = {
    margin: { l: 60, r: 32, t: 28, b: 42 },
    modebar: { orientation: "v" },
    font: { family: "system-ui, sans-serif", size: 12, color: "#39434f" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
  };
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  const config = { responsive: true, displaylogo: false, modeBarButtons };
  if (layout.showlegend === false) config.displayModeBar = false; // a small panel has no room
  return Plotly.react(chart, traces, { ...base, ...layout }, config);
}

function axis(column, rows = []) {
  const settings = { title: { text: plain(column.name) }, zeroline: false, automargin: true };
  if (column.labels) {
    const places = thinned(Array.from(column.labels.keys()), 24);
    const ticktext = places.map((i) => plain(column.labels[i], 20));
    return { ...settings, tickvals: places, ticktext, range: [-0.5, column.labels.length - 0.5] };
  }
  const cells = rows.map((row) => column.cells[row]).filter(Number.isFinite).sort((a, b) => a - b);
  // Values get a logarithmic scale where a linear one would flatten half of them.
  const flat = column.role === "value" && cells[0] > 0 && cells.at(-1) > 20 * cells[cells.length >> 1];
  const decades = Math.log10(cells.at(-1) / cells[0]);
  const type = column.log || (flat && decades > 2) ? "log" : "linear";
  const dtick = decades > 2 ? 1 : "D2"; // at powers of ten, or at 2 and 5 times those as well
  const ticks = type === "log" && decades > 0.8 && decades < 7 ? { dtick } : {};
  return { ...settings, ...ticks, type, exponentformat: "e", minorloglabels: "complete" };
}

function dots(name, rows, x, y, marker) {
  const spread = (row) => (x.labels ? (((row * 0.618034) % 1) - 0.5) * 0.4 : 0);
  // A logarithmic axis has no place for 0, which a search may try beside its range.
  const place = (cell) => (x.log && cell <= 0 ? x.bounds[0] / 3 : cell);
  const line = (column, row) => `${plain(column.name)}: ${plain(cellText(column, row), 80)}`;
  return {
    name, mode: "markers", marker, customdata: rows, hoverinfo: "text",
    x: rows.map((row) => place(x.cells[row]) + spread(row)),
    y: rows.map((row) => y.cells[row]),
    text: rows.map((row) => [ids, states, x, y].map((column) => line(column, row)).join("<br>")),
  };
}

// Draws one column against another. Failed trials have no value, and lie along the worse edge.
async function scatter(chart, x, y, { traces = [], layout = {}, failures = true } = {}) {
  const drawn = [];
  const marks = [];
  for (const [code, state] of states.labels.entries()) {
    const failed = state === "failed" || state === "timeout";
    if (WITHOUT_RESULT.includes(state) || (failed && !failures)) continue;
    const all = rowsByState[code].filter((row) => !Number.isNaN(x.cells[row]));
    const rows = thinned(all, Math.max(100, Math.ceil((MOST_DOTS * all.length) / allRows.length)));
    const size = allRows.length > 400 ? 4 : 6;
    const marker = { color: COLORS[state], symbol: SYMBOLS[state], size, opacity: 0.7 };
    const trace = dots(spoken(state), rows, x, y, marker);
    if (failed) Object.assign(trace, { yaxis: "y2", y: rows.map(() => 0.98) });
    else drawn.push(...rows);
    marks.unshift(trace);
  }
  const best = thinned(data.best, MOST_DOTS);
  const star = { symbol: best.length > 1 ? "circle" : "star", size: best.length > 1 ? 7 : 14 };
  const gold = { ...star, color: "#ffc21a", line: { color: "#5c4400", width: 1 } };
  const edge = data.signs[objectives.indexOf(y)] < 0 ? [1, 0] : [0, 1];
  const shapes = (x.bounds ?? []).map((at) => ({
    type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1,
    line: { color: "#566171", width: 1, dash: "dot" },
  }));
  const isNew = !chart.data;
  await draw(chart, [...marks, ...traces, dots(bestName, best, x, y, gold)], {
    xaxis: axis(x, [...drawn, ...best]),
    yaxis: axis(y, [...drawn, ...best]),
    yaxis2: { overlaying: "y", range: edge, visible: false, fixedrange: true },
    shapes, ...layout,
  });
  if (isNew) {
    chart.on("plotly_click", ({ points: [{ customdata: row }] }) => row >= 0 && showTrial(row));
  }
}

// Adds a chart with a menu for each list of columns that offers a choice.
function withMenus(parent, key, menus, paint) {
  const controls = add(parent, "div", { className: "controls" });
  const chart = add(parent, "div", { className: "chart" });
  const selects = menus.map(([columns, first], i) => {
    const select = add(controls, "select", { hidden: columns.length < 2, ariaLabel: "Column" });
    for (const column of columns) add(select, "option", { textContent: column.name });
    const name = chosen[key]?.[i];
    const earlier = columns.findIndex((column) => column.name === name);
    select.selectedIndex = earlier < 0 ? first : earlier;
    return select;
  });
  const picked = () => selects.map((select, i) => menus[i][0][select.selectedIndex]);
  controls.onchange = () => {
    remember({ [key]: picked().map((column) => column.name) });
    paint(chart, ...picked());
  };
  return () => paint(chart, ...picked());
}

// A dashed line, with its number, after the last result of each earlier revision.
function revisionMarks() {
  const line = { color: "#a8875a", width: 1, dash: "dash" };
  const places = data.revisions.map((told) => told + 0.5);
  const numbers = (at) => places.flatMap((other, i) => (other === at ? [i + 1] : [])).join(", ");
  return {
    shapes: places.map((at) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line })),
    annotations: [...new Set(places)].map((at) => ({
      x: at, y: 1, yref: "paper", xanchor: "left", yanchor: "top", showarrow: false,
      text: `rev. ${numbers(at)}`, font: { color: line.color },
    })),
  };
}

function progress(section) {
  return [withMenus(section, "progress", [[objectives, 0]], (chart, objective) => {
    const { x, y } = data.curves[objectives.indexOf(objective)];
    const line = { shape: "hv", color: "#1c2430", width: 2 };
    const curve = { name: "best so far", mode: "lines", line, x: unpack(x), y: unpack(y) };
    return scatter(chart, counts, objective, { traces: [curve], layout: revisionMarks() });
  })];
}

function tradeOff(section) {
  const paint = (chart, x, y) => scatter(chart, x, y, { failures: false });
  return [withMenus(section, "trade-off", [[objectives, 0], [objectives, 1]], paint)];
}

// The fit over the measurements, where the run knows those, and below it the residuals.
function fit(section) {
  if (!data.series.length) return [];
  const paint = withMenus(section, "fit", [[data.series, 0]], (chart, series) => {
    const x = Array.from(unpack(series.at), (at) => (series.is_dated ? 1000 * at : at));
    const marker = { color: COLORS.complete, size: x.length > 400 ? 3 : 6 };
    const points = (name, y) => ({ name, mode: "markers", marker, x, y: unpack(y) });
    const traces = [{ ...points("residual", series.residuals), showlegend: false }];
    const title = (text) => ({ title: { text: plain(text) }, automargin: true, exponentformat: "e" });
    const layout = {
      xaxis: { ...title(series.axis), type: series.is_dated ? "date" : "linear", zeroline: false },
      yaxis: title(series.sigma ? "residual / sigma" : "residual"),
    };
    if (series.measured) {
      const bars = { array: unpack(series.sigma ?? series.at), thickness: 1, width: 0 };
      const error_y = series.sigma && x.length <= 400 ? bars : undefined;
      const line = { color: "#1c2430", width: 2 };
      traces.push({ ...points("measured", series.measured), error_y, yaxis: "y2" });
      traces.push({ name: "fit", mode: "lines", line, x, y: unpack(series.fitted), yaxis: "y2" });
      layout.yaxis.domain = [0, 0.28];
      layout.yaxis2 = { ...title(series.name), domain: [0.34, 1], zeroline: false };
    }
    return draw(chart, traces, layout);
  });
  if (data.series.some((series) => series.is_thinned)) {
    const textContent = "A long series is drawn thinned out, with its largest residuals.";
    add(section, "p", { className: "note", textContent });
  }
  return [paint];
}

function importance(section) {
  if (!data.importances.some((shares) => shares.length)) return [];
  return [withMenus(section, "importance", [[objectives, 0]], (chart, objective) => {
    const shares = data.importances[objectives.indexOf(objective)];
    const tickvals = Array.from(shares.keys());
    const bars = {
      type: "bar", orientation: "h", marker: { color: COLORS.complete }, hoverinfo: "x",
      x: shares.map(([, share]) => share), y: tickvals,
    };
    const ticktext = shares.map(([name]) => plain(name, 28));
    return draw(chart, [bars], {
      xaxis: { tickformat: ".0%", title: { text: "share of the effect" } },
      yaxis: { tickvals, ticktext, ...rowsAxis },
    });
  })];
}

function parameters(section) {
  const byName = new Map(withRole("parameter").map((column) => [column.name, column]));
  const ranked = data.ranked.map((name) => byName.get(name));
  const panels = add(section, "div", { className: "panels" });
  const layout = { showlegend: false, margin: { l: 60, r: 10, t: 6, b: 42 } };
  const paint = (chart, x, y) => scatter(chart, x, y, { layout });
  const thin = allRows.length > MOST_DOTS ? " The charts show a sample of the trials." : "";
  const textContent = `Dotted lines are bounds. Click a dot to see its trial.${thin}`;
  add(section, "p", { className: "note", textContent });
  return ranked.slice(0, 6).map((_, i) =>
    withMenus(add(panels, "div"), `panel ${i}`, [[ranked, i], [objectives, 0]], paint));
}

function workers(section) {
  const { unit, names, lanes, edges } = data.workers;
  const chart = add(section, "div", { className: "chart" });
  const xaxis = { title: { text: `${unit} of running` }, zeroline: false };
  if (edges) {
    const line = { shape: "hv", color: COLORS.complete, width: 1 };
    const area = { x: unpack(edges), y: unpack(data.workers.at_work), fill: "tozeroy", line };
    return [() => draw(chart, [area], { xaxis, yaxis: { title: { text: "workers at work" } } })];
  }
  const [started, finished] = [data.workers.started, data.workers.finished].map(unpack);
  const bars = [...new Set(data.workers.states)].map((state) => {
    const own = Array.from(lanes.keys()).filter((i) => data.workers.states[i] === state);
    return {
      type: "bar", orientation: "h", name: plain(spoken(state)), hoverinfo: "name",
      marker: { color: COLORS[state], line: { color: "white", width: own.length < 300 ? 0.5 : 0 } },
      base: own.map((i) => started[i]),
      x: own.map((i) => finished[i] - started[i]),
      y: own.map((i) => lanes[i]),
    };
  });
  const ticktext = names.map((name) => plain(name.length > 22 ? `…${name.slice(-21)}` : name));
  const tickvals = Array.from(names.keys());
  const yaxis = { tickvals, ticktext, ...rowsAxis };
  chart.style.height = `${Math.max(160, 80 + 18 * names.length)}px`;
  return [() => draw(chart, bars, { barmode: "overlay", showlegend: true, xaxis, yaxis })];
}

async function drawAll() {
  const makers = { "trade-off": tradeOff, fit, progress, importance, bounds: parameters, workers };
  const painters = Object.entries(makers).flatMap(([id, make]) => {
    const section = document.getElementById(id);
    return section ? make(section) : [];
  });
  if (chosen.scroll) scrollTo(0, chosen.scroll);
  for (const paint of painters) {
    await paint();
    await new Promise((resolve) => setTimeout(resolve)); // the page stays usable meanwhile
  }
  document.body.dataset.drawn = performance.now();
  if (data.reload) reloadWhenIdle();
}

drawAll();
