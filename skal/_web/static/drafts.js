// Each field that is typed in stays in this browser until the server says that it is stored.

import { addRowsUpTo } from "./rows.js";

const { folder, study, forget } = document.body.dataset;
const root = (name) => `skal/${folder}/${name}/`;
const prefixOf = (form) => `${root(study)}${form.dataset.draft}/`;
const keysFrom = (prefix) => Object.keys(localStorage).filter((key) => key.startsWith(prefix));
const drop = (prefix) => keysFrom(prefix).forEach((key) => localStorage.removeItem(key));

function valueOf(field) {
  return field.type === "checkbox" ? (field.checked ? "on" : "") : field.value;
}

function keep({ target: field }) {
  if (!field.form?.dataset.draft || !field.name || field.type === "file") return;
  localStorage.setItem(prefixOf(field.form) + field.name, valueOf(field));
}

function restore(form) {
  const prefix = prefixOf(form);
  for (const key of keysFrom(prefix)) {
    const name = key.slice(prefix.length);
    const value = localStorage.getItem(key);
    if (value) addRowsUpTo(form, name);
    const field = form.elements.namedItem(name);
    if (!field || valueOf(field) === value) continue;
    if (field.type === "checkbox") field.checked = Boolean(value);
    else field.value = value;
    field.closest?.("details")?.setAttribute("open", "");
    form.querySelector(".restored")?.removeAttribute("hidden");
  }
}

for (const [name, ...prefixes] of JSON.parse(forget)) prefixes.forEach((prefix) => drop(root(name) + prefix));
document.querySelectorAll("form[data-draft]").forEach(restore);
addEventListener("input", keep);
addEventListener("click", ({ target }) => {
  if (!target.matches("[data-discard]")) return;
  for (const field of target.form.elements) localStorage.removeItem(prefixOf(target.form) + field.name);
  target.form.reset();
  target.closest(".restored").hidden = true;
});
