// The address holds all state. A control changes it, and the parts that depend on it are fetched again.
"use strict";

const PAUSE = 200; // milliseconds of quiet after typing or sliding
const requests = new WeakMap();
const plots = new WeakMap();
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
let drawing = new Promise((loaded) => document.addEventListener("DOMContentLoaded", loaded));
let pause;

function rewrite(change) {
  const address = new URL(location.href);
  change(address.searchParams);
  if (document.body.dataset.run) address.searchParams.set("run", document.body.dataset.run);
  history.replaceState(null, "", address);
}

function draw(holder) {
  // One at a time and in order, so that the top of the page comes first.
  drawing = drawing.then(async () => {
    if (!holder.isConnected) return;
    const views = await Bokeh.embed.embed_item(JSON.parse(holder.dataset.chart), holder);
    plots.set(holder, { views, models: Bokeh.documents.at(-1) });
    holder.removeAttribute("aria-busy");
  }).catch(console.error);
}

function forget(holder) {
  if (!plots.has(holder)) return;
  const { views, models } = plots.get(holder);
  views.clear();
  Bokeh.documents.splice(Bokeh.documents.indexOf(models), 1);
}

function wake(within) {
  all("[data-chart]", within).forEach(draw);
  all("[data-later]", within).forEach(load);
}

function markFaults() {
  for (const place of all("[data-fault-of]")) {
    const fault = document.querySelector(`[data-fault="${place.dataset.faultOf}"]`);
    place.textContent = fault?.textContent ?? "";
    document.getElementById(place.dataset.faultOf).setAttribute("aria-invalid", Boolean(fault));
  }
}

async function load(part) {
  const address = new URL(location.href);
  address.searchParams.set("part", part.dataset.part);
  requests.set(part, address);
  part.setAttribute("aria-busy", "true");
  const html = await fetch(address).then(
    (answer) => answer.text(),
    () => '<p class="notice serious">The dashboard no longer answers. Start it again, and reload.</p>',
  );
  if (requests.get(part) !== address || !part.isConnected) return; // a later request has overtaken it
  all("[data-chart]", part).forEach(forget);
  part.innerHTML = html;
  part.removeAttribute("aria-busy");
  markFaults();
  wake(part);
}

const partsOf = (names) => names.split(" ").flatMap((name) => all(`[data-part="${name}"]`));

document.addEventListener("input", ({ target }) => {
  const form = target.form;
  if ("reshapes" in target.dataset) form.requestSubmit();
  if (!form?.dataset.updates) return;
  const field = target.dataset.slides ? form.elements[target.dataset.slides] : target;
  const slider = form.querySelector(`[data-slides="${field.name}"]`);
  if (target === slider) field.value = Number(Number(slider.value).toPrecision(10));
  else if (slider && field.value.trim() && !isNaN(field.value)) slider.value = field.value;
  rewrite((query) => {
    if (field.value === (field.dataset.default ?? "")) query.delete(field.name);
    else query.set(field.name, field.value);
    query.delete(`${form.dataset.updates}-page`);
  });
  // From this moment the figures on the screen are stale, and so is any answer on its way.
  for (const part of partsOf(form.dataset.updates)) {
    part.setAttribute("aria-busy", "true");
    requests.set(part, "due");
  }
  clearTimeout(pause);
  pause = setTimeout(() => all("[data-part]").filter((part) => requests.get(part) === "due").forEach(load), PAUSE);
});

document.addEventListener("submit", (event) => {
  const { updates, replaces } = event.target.dataset;
  if (updates || replaces) event.preventDefault();
  if (!replaces) return;
  rewrite((query) => {
    [...query.keys()].forEach((key) => query.delete(key));
    for (const [key, value] of new FormData(event.target, event.submitter)) if (value) query.set(key, value);
  });
  partsOf(replaces).forEach(load);
});

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-swap]");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const part = link.closest("[data-part]");
  const wanted = new URL(link.href).searchParams;
  rewrite((query) => {
    for (const key of ["sort", "page"].map((word) => `${part.dataset.part}-${word}`)) {
      if (wanted.has(key)) query.set(key, wanted.get(key));
      else query.delete(key);
    }
  });
  load(part);
});

rewrite(() => {}); // pins the run, so that tonight's does not slip into a page about yesterday's
markFaults();
wake(document);
