// Polling the campaign, and what every page has: sending forms, downloads and dropped files.

const byId = (id) => document.getElementById(id);
const pulseAddress = document.body.dataset.pulse;
let isPressed = false;

export function parse(html) {
  return new DOMParser().parseFromString(html, "text/html");
}

async function follow() {
  let pulse;
  try {
    const response = await fetch(pulseAddress);
    byId("stopped").hidden = response.status !== 403;
    if (response.ok) await takeIn((pulse = await response.json()));
  } catch {
    byId("stopped").hidden = false;
  }
  setTimeout(follow, pulse && Object.keys(pulse.progress).length ? 500 : 1500);
}

async function takeIn(pulse) {
  for (const field of document.getElementsByName("csrf")) field.value = pulse.csrf;
  for (const text of document.querySelectorAll("[data-progress]")) {
    text.textContent = pulse.progress[text.dataset.progress] ?? text.textContent;
  }
  const shown = byId("steps")?.dataset;
  if (!shown) return;
  const live = document.querySelector("[data-live]");
  if (!live) {
    byId("outdated").hidden = pulse.campaign === shown.campaign;
  } else if (pulse.campaign !== shown.campaign || pulse.work !== shown.work) {
    await refresh(live);
  }
}

// Replace what may have changed, but not while the user is pressing or typing in it.
async function refresh(live) {
  const isInUse = () => isPressed || live.querySelector("input:focus, select:focus, .sent");
  if (document.hidden || isInUse()) return;
  const page = parse(await (await fetch(location.href)).text());
  if (isInUse() || !page.getElementById(live.id)) return;
  const stops = (part) => [...part.querySelectorAll("a, button, [tabindex]")];
  for (const old of [live, byId("steps")]) {
    const part = page.getElementById(old.id);
    const focused = stops(old).indexOf(document.activeElement);
    const scrolled = [...old.querySelectorAll(".scroll")].map((box) => [box.scrollLeft, box.scrollTop]);
    old.replaceWith(part);
    part.querySelectorAll(".scroll").forEach((box, i) => box.scrollTo(...(scrolled[i] ?? [0, 0])));
    stops(part)[focused]?.focus({ preventScroll: true });
  }
}

setTimeout(follow, 400);
addEventListener("pointerdown", () => (isPressed = true));
for (const event of ["pointerup", "pointercancel"]) addEventListener(event, () => (isPressed = false));

addEventListener("submit", (event) => {
  if (byId("stopped").hidden) return event.submitter?.classList.add("sent");
  event.preventDefault();
  byId("stopped").scrollIntoView({ block: "center" });
});
addEventListener("pageshow", () => document.querySelector(".sent")?.classList.remove("sent"));
addEventListener("click", (event) => event.target.closest("[data-print]") && print());

// A file that takes seconds to write: its link shows that, and a second click asks for no second one.
addEventListener("click", async (event) => {
  const link = event.target.closest("[data-download]");
  if (!link) return;
  event.preventDefault();
  if (link.matches(".sent")) return;
  link.classList.add("sent");
  try {
    const response = await fetch(link.href);
    if (!response.ok) return location.assign(link.href);
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download: link.dataset.download }).click();
  } finally {
    link.classList.remove("sent");
  }
});

addEventListener("input", ({ target }) => {
  if (!target.matches("[aria-invalid]")) return;
  target.removeAttribute("aria-invalid");
  const button = target.form.querySelector("[data-after-edit]");
  if (button) button.textContent = button.dataset.afterEdit;
  byId(target.getAttribute("aria-describedby")).hidden = true;
});
addEventListener("change", ({ target }) => {
  if (target.matches("[data-send]") && target.files.length) target.form.requestSubmit();
});

// A file may be dropped anywhere. Otherwise the browser would leave the page to show it.
addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  const field = document.querySelector("[data-send]");
  if (!field) return;
  field.files = event.dataTransfer.files;
  field.form.requestSubmit();
});
// Coming back to the page, the file that was sent must not be taken again in place of pasted text.
addEventListener("pageshow", () => document.querySelectorAll("[data-send]").forEach((field) => (field.value = "")));
