// The profiler. The server draws it; one request is on its way at a time, for the latest move.

import { parse } from "./page.js";

let latest = null;
let running = null;
let drag = {}; // Each move of a slider starts from where its first did, so a mixture keeps its ratios.
let typed = []; // The variables that were typed since, oldest first. A mixture's other parts give way to them.

const fieldsOf = (form) => [...form.querySelectorAll("[name^='at/']")];
const settingOf = (form) => new URLSearchParams(fieldsOf(form).map((field) => [field.name, field.value]));

async function move(control) {
  const form = control.form;
  if (drag.control !== control || control.type !== "range") drag = { control, from: settingOf(form) };
  const query = new URLSearchParams(drag.from);
  query.set("moved", control.dataset.variable ?? control.name.slice("at/".length));
  if (control.type === "range") query.set("share", control.value / control.max || 0);
  typed = control.type === "range" ? [] : typed.filter((name) => name !== query.get("moved"));
  typed.forEach((name) => query.append("kept", name));
  if (control.type !== "range") typed.push(query.get("moved"));
  const response = await fetch(`${form.dataset.profiler}?${query}`);
  if (response.status === 409) return location.reload(); // The models are being fitted anew.
  const { html, variables, error, note } = await response.json();
  document.getElementById("profiler-fault").textContent = error ?? note;
  if (error) return;
  for (const part of [...parse(html).body.children]) document.getElementById(part.id).replaceWith(part);
  const sliders = form.querySelectorAll("[type=range]");
  fieldsOf(form).forEach((field, i) => {
    const [text, position] = variables[i];
    const isBeingTyped = field === latest || (field !== control && field.matches("[data-edited]"));
    if (!isBeingTyped) (field.value = text), field.removeAttribute("data-edited");
    if (sliders[i] !== control && sliders[i] !== latest) sliders[i].value = position;
    sliders[i].setAttribute("aria-valuetext", text);
  });
}

async function catchUp(form) {
  try {
    while (latest) {
      const control = latest;
      latest = null;
      await move(control);
    }
    history.replaceState(null, "", `?${settingOf(form)}`);
  } finally {
    running = null;
  }
}

function moved(control) {
  latest = control;
  running ??= catchUp(control.form);
}

addEventListener("input", ({ target }) => {
  if (target.matches("[data-profiler] :is([type=range], select)")) moved(target);
  else if (target.matches("[data-profiler] input")) target.setAttribute("data-edited", "");
});
addEventListener("change", ({ target }) => target.matches("[data-profiler] [data-edited]") && moved(target));
// A click on a curve puts the slider there. The thumb's centre stops 8 pixels short of either end.
addEventListener("click", ({ target, clientX }) => {
  const slider = target.closest(".profile .chart")?.closest(".profile").querySelector("[type=range]");
  if (!slider) return;
  const { left, width } = slider.getBoundingClientRect();
  slider.value = ((clientX - left - 8) / (width - 16)) * slider.max;
  moved(slider);
});
addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches("[data-profiler] input")) return;
  event.preventDefault(); // Or it would queue the run.
  moved(event.target);
});
// What is queued must be the setting that the last move leads to.
addEventListener("submit", (event) => {
  if (!running) return;
  event.preventDefault();
  running.then(() => event.target.requestSubmit());
});
