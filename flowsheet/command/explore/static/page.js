// The page: it sends each change to the server, and shows the case that comes back.

import { byId, call, download, element, link, onEnter, tell } from "./dom.js";
import { showFault, showPart } from "./inspector.js";
import { drawPicture, markChosen, markOverloads } from "./picture.js";

const MODES = { steady: "Steady state", run: "Run over time", periodic: "Repeating cycle" };
const POLL_MILLISECONDS = 250;
const LARGEST_FILE = 200e6;

const edits = new Map(); // The changes that have been sent and not yet answered.
let state = null;
let plant = null;
let chosen = null;
let newMode = {};
let jobs = 0; // Counts the long calls, so that only the last one's answer is shown.
let showings = 0; // Counts the cases shown, so that the charts of an old one are not drawn.
let isBusy = false;
let isLoading = false; // Changes wait for a file's run, since stopping that would lose the file.

function setBusy(busy) {
  isBusy = busy;
  byId("busy").hidden = !busy;
  byId("progress").removeAttribute("value");
  document.body.classList.toggle("solving", busy);
  for (const id of ["pin", "report"]) byId(id).disabled = busy || !state?.solved;
}

/** Make a call that may take long, in place of any that is under way. Return null if a later one took its place. */
async function work(name, request) {
  const job = ++jobs;
  if (isBusy) await call("stop");
  if (job !== jobs) return null;
  tell("");
  setBusy(true);
  const poll = setInterval(async () => {
    const { share } = await call("progress");
    if (job === jobs && isBusy && typeof share === "number") byId("progress").value = share;
  }, POLL_MILLISECONDS);
  const answer = await call(name, request);
  clearInterval(poll);
  if (job !== jobs) return null;
  setBusy(false);
  if (answer.error) {
    const kept = state.solved && name !== "report" ? " The last result is kept." : "";
    tell(answer.error + kept, answer.stopped ? "warning" : "failure");
  }
  return answer;
}

async function solve(name, request) {
  isLoading = request instanceof Blob;
  const answer = await work(name, request);
  if (!answer) return;
  isLoading = false;
  if (name.startsWith("load") && !answer.error && (edits.size || newMode.mode)) return change();
  const refused = answer.error && !answer.stopped ? [...edits.keys()] : [];
  edits.clear();
  newMode = {};
  await show(answer.error ? await call("state") : answer);
  for (const input of byId("inspector").querySelectorAll("input")) input.ariaInvalid = refused.includes(input.name);
}

function change() {
  if (isLoading) return;
  return solve("change", { values: Object.fromEntries(edits), ...newMode });
}

function edit(name, text) {
  edits.set(name, text);
  return change();
}

function changeMode() {
  newMode = { mode: byId("mode").value, until: byId("until").value };
  byId("until-label").hidden = newMode.mode !== "run";
  return change();
}

async function choose(name) {
  chosen = name;
  markChosen(name);
  const part = await call("inspect", { name });
  if (name !== chosen) return;
  if (!part.error) showPart(part, { choose, edit, edits });
  else showFault(part.error);
}

async function show(next) {
  if (next.error) return tell(next.error);
  const isNewModel = next.model !== state?.model;
  state = next;
  showings++;
  delete byId("charts").dataset.complete;
  document.title = `${state.title} – flowsheet`;
  byId("title").textContent = state.title;
  byId("description").textContent = state.description;
  byId("mode").replaceChildren(...state.modes.map((mode) => new Option(MODES[mode], mode, false, mode === state.mode)));
  byId("until-label").hidden = state.mode !== "run";
  byId("until").value = state.until;
  byId("findings").innerHTML = state.findings;
  byId("operation").innerHTML = state.operation;
  // A steady state is told by its figures, and a run by its charts.
  byId("charts")[state.mode === "steady" ? "before" : "after"](byId("operation"));
  byId("command").textContent = state.command;
  showChips();
  setBusy(isBusy);
  if (isNewModel) await showPlant();
  await choose(chosen);
  showCharts(++showings);
}

async function showPlant() {
  plant = await call("plant");
  if (plant.error) return tell(plant.error);
  drawPicture(plant, choose);
  byId("parts").replaceChildren(...plant.units.map((name) => new Option(name)));
  byId("shared").replaceChildren(...plant.shared.map((name) => link(name, () => choose(name))));
  byId("source").replaceChildren(...plant.sources.map((name) => new Option(name)));
  byId("influent").hidden = !plant.sources.length;
  chosen ??= plant.plan ? Object.keys(plant.plan)[0] : (plant.sources[0] ?? plant.units[0]);
}

function showChips() {
  const chip = (kind, content, title, remove) => element("span", { className: `chip ${kind}` }, content, link("×", remove, title));
  byId("chips").replaceChildren(
    ...Object.entries(state.pinned).map(([label, command]) =>
      chip("pinned", link(`Pinned: ${label}`, () => solve("restore", { label }), `Go back to: ${command}`), "Remove",
        async () => show(await call("unpin", { label })))),
    ...Object.entries(state.files).map(([unit, file]) =>
      chip("file", `${unit} follows ${file}`, "Remove", () => solve("load", { unit }))),
    ...Object.entries(state.settings).map(([name, text]) =>
      chip("setting", `${name} = ${text}`, "Restore the declared value", () => edit(name, ""))),
  );
}

/** Fetch the charts one by one, so that a new change never waits for more than one. */
async function showCharts(showing) {
  const charts = byId("charts");
  for (const old of charts.children) old.className = "stale";
  if (plant.plan) markOverloads(await call("overloads"));
  for (let number = 0; showing === showings && !isBusy; number++) {
    const answer = await call("chart", { number });
    if (showing !== showings) return;
    if (answer.html === undefined && !answer.error) {
      [...charts.children].slice(number).forEach((old) => old.remove());
      charts.dataset.complete = true;
      return;
    }
    const piece = charts.children[number] ?? charts.appendChild(element("div"));
    piece.className = "";
    if (answer.error) return piece.replaceChildren(element("p", { className: "warning" }, answer.error));
    piece.innerHTML = answer.html;
  }
}

byId("mode").onchange = byId("solve").onclick = changeMode;
onEnter(byId("until"), () => changeMode());
byId("stop").onclick = () => call("stop");
byId("find").onchange = ({ target }) => {
  if (!target.value.trim()) return;
  choose(target.value.trim());
  target.value = "";
};
byId("pin").onclick = async () => {
  tell("");
  await show(await call("pin", { label: byId("label").value }));
  byId("label").value = "";
};
onEnter(byId("label"), () => byId("pin").click());
byId("report").onclick = async () => {
  const answer = await work("report");
  if (answer?.html) download(`${state.title}-report.html`, answer.html, "text/html");
  if (answer) showCharts(++showings);
};
byId("load").onclick = () => byId("file").click();
byId("file").onchange = async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  if (file.size > LARGEST_FILE) tell(`${file.name} is too large for the page. Give it to the command with --input.`);
  else await solve(`load?${new URLSearchParams({ unit: byId("source").value, name: file.name })}`, file);
  target.value = "";
};
byId("copy").onclick = () => navigator.clipboard.writeText(state.command);
byId("save-command").onclick = () => download(`${state.title}-command.txt`, `${state.command}\n`, "text/plain");
new ResizeObserver(([{ target }]) => document.body.style.setProperty("--header", `${target.offsetHeight}px`))
  .observe(document.querySelector("header"));

await show(await call("state"));
if (state && !state.solved) await change();
