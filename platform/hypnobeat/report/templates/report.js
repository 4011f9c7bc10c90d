"use strict";
// Names reach the page through textContent alone.
const body = document.querySelector("#night-table tbody");
const rows = [...body.rows];
const headings = [...document.querySelectorAll("#night-table th")];
const packed = JSON.parse(document.getElementById("series").textContent);
const filter = document.getElementById("filter");

const number = text => (/^-?[\d,]*\.?\d+$/.test(text) ? Number(text.replaceAll(",", "")) : NaN);

function sortBy(column) {
  const sign = headings[column].ariaSort === "ascending" ? -1 : 1;
  headings.forEach(heading => heading.removeAttribute("aria-sort"));
  headings[column].ariaSort = sign > 0 ? "ascending" : "descending";
  const keyed = rows.map(row => [row.cells[column].textContent, row]);
  const collator = new Intl.Collator("en", { numeric: true });
  keyed.sort(([a], [b]) => {
    // Missing values stay at the bottom either way.
    if (a === "–" && b !== "–") return 1;
    if (b === "–" && a !== "–") return -1;
    const difference = number(a) - number(b);
    if (Number.isNaN(difference) || difference === 0) return sign * collator.compare(a, b);
    return sign * difference;
  });
  body.append(...keyed.map(([, row]) => row));
}

// Conditions stand between commas. Each is text to look for, or like "ahi > 15".
function condition(text) {
  const [, name, sign, limit] = text.match(/^(.+?)\s*([<>]=?)\s*(-?\d*\.?\d+)$/) ?? [];
  const column = headings.findIndex(heading => name && heading.textContent.toLowerCase().startsWith(name));
  if (column < 0) return row => [...row.cells].some(cell => cell.textContent.toLowerCase().includes(text));
  return row => {
    const excess = number(row.cells[column].textContent) - limit;
    if (excess === 0) return sign.endsWith("=");
    return sign.startsWith(">") ? excess > 0 : excess < 0;
  };
}

function applyFilter() {
  const conditions = filter.value.toLowerCase().split(",").map(text => condition(text.trim()));
  rows.forEach(row => (row.hidden = !conditions.every(holds => holds(row))));
  document.getElementById("shown").textContent = `${rows.filter(row => !row.hidden).length} of ${rows.length} nights`;
}

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

async function show(row) {
  showNight(await unpack(packed[rows.indexOf(row)]));
  rows.forEach(other => other.classList.toggle("chosen", other === row));
  document.getElementById("night-name").textContent = row.cells[0].textContent;
}

headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
filter.addEventListener("input", applyFilter);
body.addEventListener("click", event => show(event.target.closest("tr")));
document.getElementById("unfold").addEventListener("click", () => {
  const folds = [...document.querySelectorAll("details")];
  const open = folds.some(fold => !fold.open);
  folds.forEach(fold => (fold.open = open));
});
applyFilter();
show(rows[0]);
