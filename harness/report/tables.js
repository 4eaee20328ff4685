"use strict";
// Sorting and filtering for each table. Without this script the page is whole, and only lacks the controls.
const words = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
const isBlank = (text) => text === "" || text === "-";
const asNumber = (text) => text.replace(/[,%]/g, "");

function sortRows(body, column, direction, numeric) {
  const lines = Array.from(body.rows, (row) => ({ row, text: textOf(row.cells[column]) }));
  const filled = lines.filter((line) => !isBlank(line.text));
  // A column of figures may add to them, as in "0.91 to 0.95". Any other must hold numbers alone.
  const read = (line) => (numeric ? parseFloat : Number)(asNumber(line.text));
  const numbers = filled.every((line) => !Number.isNaN(read(line)));
  filled.sort((a, b) => direction * (numbers ? read(a) - read(b) : words.compare(a.text, b.text)));
  for (const line of [...filled, ...lines.filter((line) => isBlank(line.text))]) body.append(line.row);
}

function textOf(element) {
  return element ? Array.from(element.childNodes, (node) => node.textContent).join(" ").trim() : "";
}

function addSorting(table) {
  const headings = Array.from(table.tHead.rows[0].cells);
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const rising = heading.getAttribute("aria-sort") !== "ascending";
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      sortRows(table.tBodies[0], column, rising ? 1 : -1, heading.classList.contains("n"));
    });
  });
}

function addFilter(table) {
  const rows = Array.from(table.tBodies[0].rows);
  const texts = rows.map((row) => Array.from(row.cells, textOf).join(" ").toLowerCase());
  const [bar, input, count] = ["div", "input", "small"].map((tag) => document.createElement(tag));
  Object.assign(input, { type: "search", placeholder: "Filter rows", ariaLabel: "Filter rows" });
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    rows.forEach((row, index) => (row.hidden = !texts[index].includes(wanted)));
    const shown = rows.filter((row) => !row.hidden).length;
    // This line is printed too, so that a filtered table never passes for a whole one.
    count.textContent = wanted ? `${shown} of ${rows.length} rows hold "${input.value.trim()}"` : "";
  });
  bar.className = "filter";
  bar.append(count, input);
  (table.closest(".scroll") ?? table).before(bar);
}

for (const table of document.querySelectorAll("table")) {
  const rows = table.tHead ? (table.tBodies[0]?.rows.length ?? 0) : 0;
  if (rows > 1) addSorting(table);
  // The ten lines above a fold get no filter, which would seem to search the folded lines too.
  if (rows > 10) addFilter(table);
}
