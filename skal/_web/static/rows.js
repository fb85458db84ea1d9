// Adding and removing rows, and a grid that takes keys and pasted blocks as a spreadsheet does.

const rowsOf = (group) => [...group.children].filter((row) => row.tagName !== "TEMPLATE");
const cellsOf = (row) => [...row.querySelectorAll("input")];
const gridRows = (grid) => [...grid.querySelectorAll("tbody tr")];

function addRow(group) {
  const template = group.querySelector("template");
  const row = template.content.firstElementChild.cloneNode(true);
  const index = Number(group.dataset.first) + rowsOf(group).length;
  for (const field of row.querySelectorAll("[name]")) {
    for (const attribute of ["name", "id", "aria-label"].filter((name) => field.hasAttribute(name))) {
      const pattern = attribute === "aria-label" ? /ROW$/ : /ROW/;
      field.setAttribute(attribute, field.getAttribute(attribute).replace(pattern, index));
    }
  }
  template.before(row);
  return row;
}

export function addRowsUpTo(form, name) {
  for (const group of form.querySelectorAll("[data-rows]")) {
    const { rows, first } = group.dataset;
    const index = name.startsWith(rows) ? parseInt(name.slice(rows.length)) : -1;
    while (Number(first) + rowsOf(group).length <= index) addRow(group);
  }
}

function type(field, text) {
  field.value = text;
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

addEventListener("click", ({ target }) => {
  if (target.matches("[data-add]")) {
    const group = target.form.querySelector(`[data-rows="${target.dataset.add}"]`);
    addRow(group).querySelector("input:not([type=hidden])").focus();
  } else if (target.matches("[data-remove]")) {
    // The row stays in the form, empty, so that the others keep their numbers.
    const row = target.closest(".entry");
    row.querySelectorAll("input:not([type]), textarea").forEach((field) => type(field, ""));
    row.hidden = true;
    row.closest("section").querySelector("[data-add]").focus();
  }
});

// As in Excel: a click selects a cell's text, and Enter goes back to the column where tabbing began.
let firstColumn = null;
let wasFocused = null;
addEventListener("pointerdown", () => ([firstColumn, wasFocused] = [null, document.activeElement]));
addEventListener("click", ({ target }) => target.matches("[data-grid] input") && target !== wasFocused && target.select());

addEventListener("keydown", (event) => {
  const { target: cell, key } = event;
  if (key === "Enter" && cell.matches(".setup input")) return event.preventDefault(); // It is not done yet.
  const grid = cell.closest("[data-grid]");
  if (!grid || cell.tagName !== "INPUT" || event.isComposing || event.altKey) return;
  if (key === "Enter" && (event.ctrlKey || event.metaKey)) return cell.form.requestSubmit();
  const rows = gridRows(grid);
  const here = rows.indexOf(cell.closest("tr"));
  const column = cellsOf(rows[here]).indexOf(cell);
  if (key === "Tab") firstColumn = event.shiftKey ? null : (firstColumn ?? column);
  if (key === "d" && (event.ctrlKey || event.metaKey) && here > 0) {
    event.preventDefault();
    return type(cell, cellsOf(rows[here - 1])[column].value);
  }
  const isSelected = cell.selectionEnd - cell.selectionStart === cell.value.length;
  const [down, right] = {
    Enter: [event.shiftKey ? -1 : 1, 0],
    ArrowDown: !cell.list && [1, 0],
    ArrowUp: !cell.list && [-1, 0],
    ArrowLeft: (isSelected || cell.selectionEnd === 0) && !event.shiftKey && [0, -1],
    ArrowRight: (isSelected || cell.selectionStart === cell.value.length) && !event.shiftKey && [0, 1],
  }[key] || [];
  if (down === undefined) return;
  event.preventDefault();
  const row = rows[here + down];
  const next = row && cellsOf(row)[key === "Enter" ? (firstColumn ?? column) : column + right];
  firstColumn = null;
  if (next) next.focus(), next.select();
  else if (key === "Enter" && down > 0) cell.form.querySelector(".actions button").focus();
});

// A day or a lot that is typed once serves the new results below it. Empty rows may be another day's.
function copyBlocksDown(grid, edited) {
  const isTyped = (field) => field.value && field.value !== field.defaultValue;
  let label = "";
  for (const field of grid.querySelectorAll("td.block input")) {
    const hasResults = [...field.closest("tr").querySelectorAll(".result input")].some(isTyped);
    if (isTyped(field)) label = field.value;
    else if (label && hasResults && !field.value && field !== edited) type(field, label);
  }
}
addEventListener("change", ({ target }) => target.closest("[data-grid]") && copyBlocksDown(target.closest("[data-grid]"), target));

// On a tablet, focus would bring up the keyboard.
addEventListener("load", () => {
  const results = [...document.querySelectorAll("[data-start] .result input")];
  const isIdle = document.activeElement === document.body && matchMedia("(pointer: fine)").matches;
  if (isIdle) results.find((field) => !field.value)?.focus({ preventScroll: true });
});

// Excel puts tabs between cells, and quotes round a cell that has a line break.
function split(text) {
  const unquoted = text.replace(/(?<=^|[\t\n])"((?:[^"]|"")*)"(?=$|[\t\r\n])/g, (_, cell) =>
    cell.replaceAll('""', '"').replace(/\s+/g, " "),
  );
  return unquoted.replace(/\r?\n$/, "").split(/\r?\n/).map((line) => line.split("\t"));
}

addEventListener("paste", (event) => {
  const grid = event.target.closest?.("[data-grid]");
  const text = event.clipboardData.getData("text/plain");
  if (!grid || !/[\t\n]/.test(text)) return;
  event.preventDefault();
  const block = split(text);
  const headings = headingsIn(block[0], grid, event.target);
  const table = document.querySelector("textarea[name=pasted]");
  if (table && headings?.some((heading) => heading?.matches(".setting"))) {
    type(table, text); // Its columns are then matched by name, and its rows by their settings.
    return table.form.requestSubmit();
  }
  const fault = pasteBlock(block, headings, grid, event.target);
  event.target.setCustomValidity(fault ? `${fault} Nothing was pasted.` : "");
  if (!event.target.reportValidity()) return setTimeout(() => event.target.setCustomValidity(""), 4000);
  const status = document.getElementById("pasting");
  if (status) status.textContent = headings ? `The first line was taken for headings: ${block[0].join(", ")}.` : "";
  copyBlocksDown(grid);
});

// The grid's heading for each cell of a line, like "Impurity (%)" for "imp."; null if the line is data.
function headingsIn(line, grid, field) {
  const fold = (text) => text.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
  const all = [...grid.tHead.rows[0].cells];
  const isAmongResults = field.closest("td").matches(".result");
  const find = (cell) => {
    const name = /^\s*(id|run id|run no\.?)\s*$/i.test(cell) ? "run" : fold(cell);
    const isShortened = isAmongResults && name.length > 2 && !name.startsWith("fail");
    const starting = all.filter((heading) => isShortened && fold(heading.textContent).startsWith(name));
    return all.find((heading) => name && fold(heading.textContent) === name) ?? (starting[1] ? undefined : starting[0]);
  };
  const found = line.map(find);
  const hasNumbers = line.some((cell) => /^[\s<>-]*[\d.,]*\d[\s%]*$/.test(cell));
  return found.some(Boolean) && !hasNumbers ? found : null;
}

// Fill the grid from `field` on, or by the block's own headings and run numbers. Return what prevents that.
function pasteBlock(block, headings, grid, field) {
  const [rows, group] = [gridRows(grid), grid.querySelector("[data-rows]")];
  const top = rows.indexOf(field.closest("tr"));
  const lines = block.slice(headings ? 1 : 0);
  const inPlace = (j) => field.closest("td").cellIndex + j;
  const isMoved = headings?.some((heading, j) => heading && heading.cellIndex !== inPlace(j));
  const unknown = isMoved ? headings.findIndex((heading, j) => !heading && lines.some((line) => line[j])) : -1;
  if (unknown >= 0) return `There is no column “${block[0][unknown]}” here.`;
  const placeOf = (j) => (isMoved ? headings[j]?.cellIndex : inPlace(j));
  const idAt = headings?.findIndex((heading) => heading?.cellIndex === 0) ?? -1;
  const rowOf = (line) => rows.find((row) => row.querySelector("th a")?.textContent === line[idAt]?.trim());
  const stray = idAt >= 0 && lines.find((line) => !rowOf(line));
  if (stray) return `Run ${stray[idAt]} is not in this grid.`;
  const isTooWide = lines.some((line) => line.some((value, j) => value && !rows[top].cells[placeOf(j)]));
  if (isTooWide || (!group && idAt < 0 && top + lines.length > rows.length)) return "That block does not fit here.";
  lines.forEach((line, i) => {
    const row = idAt >= 0 ? rowOf(line) : (rows[top + i] ?? addRow(group));
    line.forEach((value, j) => {
      const cell = row.cells[placeOf(j)]?.querySelector("input");
      if (cell) type(cell, value);
    });
  });
}
