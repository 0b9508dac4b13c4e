// The panel that shows the fields and the values of one unit or stream.

import { byId, call, element, link, onEnter } from "./dom.js";

const FIRST_FIELDS = 6; // More would push a unit's values out of sight, so they show on a click.

const unfolded = new Set();
let drawn = null; // The name of the value whose chart is open.

/** Show a part. `actions` has `choose(name)`, `edit(name, text)`, and the `edits` that are being solved. */
export function showPart(part, actions) {
  const short = (name) => (name.startsWith(`${part.name}.`) ? name.slice(part.name.length + 1) : name);
  const panel = byId("inspector");
  const focused = panel.contains(document.activeElement) ? document.activeElement : null;
  const chart = panel.dataset.name === part.name ? byId("value-chart") : element("div", { id: "value-chart" });
  if (!part.values.some((value) => value.name === drawn)) drawn = null;
  const isFolded = part.values.length && part.fields.length > FIRST_FIELDS + 2 && !unfolded.has(part.name);
  const fields = part.fields.filter((field, number) => !isFolded || number < FIRST_FIELDS || field.changed);
  const unfold = () => {
    unfolded.add(part.name);
    showPart(part, actions);
  };
  if (panel.dataset.name !== part.name) panel.parentElement.scrollTop = 0;
  panel.dataset.name = part.name;
  panel.replaceChildren(
    element("h2", {}, part.name),
    element("p", { className: "note" }, part.about),
    ...Object.entries(part.related).map(([heading, names]) =>
      element("p", { className: "related note" }, `${heading}:`, ...names.map((name) => link(short(name), () => actions.choose(name))))),
    ...table("Fields", "fields", [], fields.map((field) => fieldRow(field, short(field.name), actions))),
    isFolded ? link(`Show all ${part.fields.length} fields`, unfold) : "",
    chart,
    ...table("Values", "values", part.cases.length > 1 ? ["", ...part.cases, ""] : [], part.values.map((value) => valueRow(value, short(value.name)))),
  );
  if (part.values.some((value) => value.drawable)) {
    panel.append(element("p", { className: "note" }, "A range is the least and the most that was reported. Click a name for its chart."));
  }
  keepTyping(focused, panel);
  drawValue();
}

/** Show why a name cannot be inspected. */
export function showFault(text) {
  delete byId("inspector").dataset.name;
  byId("inspector").replaceChildren(element("p", { className: "warning" }, text));
  drawn = null;
}

/** Give the focus back, with whatever was being typed while the result came in. */
function keepTyping(old, panel) {
  const input = old?.name && [...panel.querySelectorAll("input")].find((each) => each.name === old.name);
  if (!input) return;
  input.focus({ preventScroll: true });
  if (old.value === old.dataset.sent) input.select();
  else input.value = old.value;
}

function table(title, className, headings, rows) {
  if (!rows.length) return [];
  const head = element("tr", {}, ...headings.map((text) => element("th", { className: "number" }, text)));
  return [element("h3", {}, title), element("table", { className }, head, ...rows)];
}

function fieldRow(field, label, actions) {
  const value = actions.edits.get(field.name) || field.value;
  const input = element("input", { name: field.name, value, disabled: !field.editable, ariaLabel: field.name, title: value });
  input.dataset.sent = value;
  const send = () => {
    if (input.value === input.dataset.sent) return;
    input.dataset.sent = input.value;
    actions.edit(field.name, input.value);
  };
  onEnter(input, () => send());
  // An input also loses the focus when the panel is redrawn, which must not send half a number.
  input.onblur = () => queueMicrotask(() => input.isConnected && document.hasFocus() && send());
  const about = [field.doc, field.allowed].filter(Boolean).join("; ");
  return element("tr", { className: field.changed ? "marked" : "" },
    element("td", {}, label, element("small", {}, about)),
    element("td", { className: "number" }, input),
    element("td", { className: "unit" }, field.unit));
}

function valueRow(value, label) {
  const open = async () => {
    drawn = value.name;
    await drawValue();
    byId("value-chart").scrollIntoView({ block: "nearest" });
  };
  const row = element("tr", {},
    element("td", {}, value.drawable ? link(label, open) : label, element("small", {}, value.doc)),
    ...value.texts.map((text) => element("td", { className: "number" }, text)),
    element("td", { className: "unit" }, value.unit));
  row.dataset.name = value.name;
  return row;
}

async function drawValue() {
  const name = drawn;
  const answer = name === null ? {} : await call("value", { name });
  if (name !== drawn || !byId("value-chart")) return;
  if (answer.error) byId("value-chart").textContent = answer.error;
  else byId("value-chart").innerHTML = answer.html ?? "";
}
