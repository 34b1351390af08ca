// The run's data, and the choices of the reader, which outlast a reload.

const data = JSON.parse(document.getElementById("data").textContent);

function decoded(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

const TYPES = { 1: Uint8Array, 4: Float32Array, 8: Float64Array };
const unpack = ({ size, bytes }) => new Float64Array(new TYPES[size](decoded(bytes).buffer));

for (const column of data.columns) {
  column.rounded = column.cells.rounded;
  column.cells = unpack(column.cells);
}
const withRole = (role) => data.columns.filter((column) => column.role === role);
const [ids] = withRole("id");
const [states] = withRole("state");
const objectives = withRole("value");
const allRows = Array.from(ids.cells.keys());
const bestRows = new Set(data.best);
const bestName = objectives.length > 1 ? "front" : "best";
const stateOf = (row) => states.labels[states.cells[row]];
const spoken = (state) => state.replace("_", " ");

function cellText(column, row, digits = 6) {
  const cell = column.cells[row];
  if (Number.isNaN(cell)) return "";
  if (column === ids && cell < 0) return `added ${cell}`;
  if (column.labels) return column === states ? spoken(column.labels[cell]) : column.labels[cell];
  if (Number.isSafeInteger(cell) || !digits) return String(cell);
  const rounded = Number(cell.toPrecision(digits));
  return Math.abs(cell) < 1e-4 ? rounded.toExponential() : String(rounded);
}

// Text only ever reaches the page as textContent.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function recall() {
  try {
    return JSON.parse(sessionStorage.getItem(location.pathname)) ?? {};
  } catch {
    return {}; // a browser may deny storage to a local file
  }
}

const chosen = data.reload ? recall() : {};

function remember(changes) {
  Object.assign(chosen, changes);
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(chosen));
  } catch {}
}

// A page that is being kept current reloads itself, but not while the reader is busy with it.
function reloadWhenIdle() {
  let timer;
  const wait = () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      remember({ scroll: scrollY });
      location.reload();
    }, 1000 * data.reload);
  };
  for (const event of ["pointermove", "pointerdown", "keydown", "wheel"]) {
    addEventListener(event, wait, true);
  }
  wait();
}
