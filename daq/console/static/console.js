// Keeps pages live and sends their buttons to the API. All HTML comes from the service, already escaped.

const SILENT_MS = 4000;
const STOP_PATIENCE_MS = 3000;
const REPLAN_MS = 60000;
const RENEW_MS = 30000;
const CUT_POWER = "STOP HAS NOT REACHED THE SERVICE. If the tracker moves, cut its power.";
const find = (selector) => document.querySelector(selector);

function tell(message, isDanger = false) {
  const notice = find("#notice");
  notice.hidden = !message;
  notice.classList.toggle("hq-danger", isDanger);
  notice.firstElementChild.textContent = message;
}

async function ask(url, options) {
  const reply = await fetch(url, options).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  if (reply.ok) return reply;
  if (reply.status === 401) throw new Error("Your login has ended. Reload the page, and log in.");
  const content = await reply.json().catch(() => null);
  throw new Error(content?.error?.message ?? `The service answered with status ${reply.status}.`);
}

const post = (url, content = {}) =>
  ask(url, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) });

// Not `disabled`, which would take the keyboard's focus away.
async function busy(control, work) {
  if (control.getAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  tell("");
  try {
    await work();
  } catch (error) {
    tell(error.message);
  } finally {
    control.removeAttribute("aria-busy");
  }
}

// Changes only what differs, so that focus, an open list and a finger on a button are not disturbed.
function update(node, wanted) {
  const olds = [...node.childNodes];
  const news = [...wanted.childNodes];
  olds.slice(news.length).forEach((old) => old.remove());
  news.forEach((fresh, place) => {
    const old = olds[place];
    if (!old) node.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.data !== fresh.data) old.data = fresh.data;
    } else if (!old.isEqualNode(fresh)) {
      for (const name of old.getAttributeNames()) {
        if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
      }
      for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
      update(old, fresh);
    }
  });
}

function fill(node, html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  update(node, template.content);
}

// ---- The live connection

let source, watchdog;

function showConnected(isConnected) {
  find("#offline").hidden = isConnected;
  document.body.classList.toggle("online", isConnected);
  document.body.classList.toggle("offline", !isConnected);
}

function disconnect() {
  source?.close();
  clearTimeout(watchdog);
}

// A lost Wi-Fi raises no error for minutes, so silence counts as one.
function expectWithin(ms) {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => {
    showConnected(false);
    connect();
  }, ms);
}

function connect() {
  disconnect();
  // A browser has six connections to a host. Hidden tabs must not use up the one that Stop needs.
  if (document.hidden) return;
  source = new EventSource(`/live/${document.body.dataset.topic ?? "bar"}`);
  expectWithin(SILENT_MS);
  source.onerror = () => {
    source.close();
    showConnected(false);
    expectWithin(1000);
  };
  source.onmessage = (event) => {
    showConnected(true);
    expectWithin(SILENT_MS);
    const wasWaiting = find("[data-reload-when-gone]");
    for (const [name, html] of Object.entries(JSON.parse(event.data))) {
      const part = find(`[data-live="${name}"]`);
      if (part) fill(part, html);
    }
    if (wasWaiting && !find("[data-reload-when-gone]")) location.reload();
    followSweep();
  };
}

document.addEventListener("visibilitychange", connect);
addEventListener("pagehide", disconnect);
addEventListener("pageshow", (event) => event.persisted && connect());
connect();

// ---- Buttons

find("#notice button").addEventListener("click", () => tell(""));

find("#stop-form")?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const late = setTimeout(() => tell(CUT_POWER, true), STOP_PATIENCE_MS);
  try {
    await post("/api/sweep/stop", { reason: "Stopped from the console." });
    const isManual = "manual" in event.target.dataset;
    tell(isManual ? "Stop received. Any sweep ends." : "Stop received. The tracker is told to halt.");
  } catch (error) {
    tell(`${CUT_POWER} ${error.message}`, true);
  } finally {
    clearTimeout(late);
  }
});

async function save(link) {
  const reply = await ask(link.href);
  const copy = document.createElement("a");
  copy.download = reply.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  copy.href = URL.createObjectURL(await reply.blob());
  copy.click();
  setTimeout(() => URL.revokeObjectURL(copy.href), 60000);
}

document.addEventListener("click", (event) => {
  const control = event.target.closest("[data-post], [data-download]");
  if (!control) return;
  event.preventDefault();
  const { post: url, ask: question, then: next, content = "{}" } = control.dataset;
  // In the page and not by confirm(), whose dialog would keep Stop from being pressed.
  if (question && control.dataset.asked === undefined) {
    const words = control.textContent;
    const prompt = `${question} To confirm, press “Yes, go on”.`;
    // A narrower button could slip into another row.
    control.style.minWidth = `${control.offsetWidth}px`;
    control.dataset.asked = "";
    control.textContent = "Yes, go on";
    tell(prompt);
    setTimeout(() => {
      delete control.dataset.asked;
      control.textContent = words;
      control.style.minWidth = "";
      if (find("#notice span").textContent === prompt) tell("");
    }, 8000);
    return;
  }
  // The second half of a double click is no answer.
  if (question && event.detail > 1) return;
  busy(control, async () => {
    await (url ? post(url, JSON.parse(content)) : save(control));
    if (next) location.assign(next);
  });
});

// ---- The sweep page

const sweepForm = find("#new-sweep");
let plansAsked = 0;
let wakeLock;

function sweepSettings() {
  const settings = sweepForm.elements.force.checked ? { min_direct_ratio: 0 } : {};
  for (const input of sweepForm.querySelectorAll("[data-setting]")) {
    settings[input.name] = input.type === "checkbox" ? input.checked : input.valueAsNumber;
  }
  return settings;
}

async function plan() {
  if (find("#setup").hidden || document.hidden) return;
  const number = ++plansAsked;
  try {
    const html = await (await post("/sweep/plan", { settings: sweepSettings() })).text();
    if (number === plansAsked) fill(find("#plan"), html);
  } catch (error) {
    if (number === plansAsked) find("#plan").textContent = error.message;
  }
}

function followSweep() {
  if (!sweepForm) return;
  const isRunning = Boolean(find("[data-running]"));
  // A phone must not lock its screen in front of Stop. Browsers grant this only over TLS or on localhost.
  if (isRunning && (!wakeLock || wakeLock.released)) {
    wakeLock = {};
    navigator.wakeLock?.request().then((lock) => (wakeLock = lock), () => {});
  } else if (!isRunning && wakeLock) {
    wakeLock.release?.();
    wakeLock = undefined;
  }
  if (find("#setup").hidden === isRunning) return;
  const hadFocus = sweepForm.contains(document.activeElement);
  find("#setup").hidden = isRunning;
  if (hadFocus) find("#pause").focus({ preventScroll: true });
  scrollTo(0, 0);
  plan();
}

if (sweepForm) {
  sweepForm.addEventListener("change", (event) => "setting" in event.target.dataset && plan());
  find("#start").addEventListener("click", (event) => {
    if (!sweepForm.reportValidity()) return;
    const { operator, notes } = sweepForm.elements;
    busy(event.target, async () => {
      await post("/api/sweep", { settings: sweepSettings(), operator: operator.value, notes: notes.value });
      scrollTo(0, 0);
    });
  });
  setInterval(plan, REPLAN_MS);
  plan();
}

// ---- Lock-out, specimens and corrections

async function sendPhoto(input) {
  const [file] = input.files;
  if (!file) return input.dataset.kept || undefined;
  const { limitMb } = input.dataset;
  if (file.size > limitMb * 2 ** 20) throw new Error(`This picture is over the limit of ${limitMb} MB. Save a smaller one.`);
  return (await (await ask("/api/photos", { method: "POST", body: file })).json()).photo;
}

function onSubmit(form, work) {
  form?.addEventListener("submit", (event) => {
    event.preventDefault();
    busy(form.querySelector("button"), () => work(form));
  });
}

onSubmit(find("#lock-out"), async (form) => {
  await post("/api/tracker/lock", { who: form.elements.who.value, why: form.elements.why.value });
  form.reset();
  form.closest("details").open = false;
});

onSubmit(find("#mount"), async (form) => {
  const specimen = { photo: await sendPhoto(form.elements.photo) };
  for (const input of form.querySelectorAll("input:not([type=file], [name=who])")) {
    const { scale } = input.dataset;
    if (input.value) specimen[input.name] = scale ? Number((input.valueAsNumber * scale).toPrecision(12)) : input.value;
  }
  await post(form.dataset.url, { specimen, who: form.elements.who.value });
  location.assign("/mount");
});

onSubmit(find("#correct"), async (form) => {
  const changes = {};
  for (const input of form.querySelectorAll("[data-value]")) {
    if (input.value !== input.defaultValue) changes[input.name] = input.value;
  }
  for (const input of form.querySelectorAll("[type=file]")) changes[input.name] = await sendPhoto(input);
  const { who, why, from_station_file: fromFile } = form.elements;
  const about = { who: who.value, why: why.value, based_on: Number(form.dataset.basedOn) };
  await post(form.dataset.url, { changes, from_station_file: Boolean(fromFile?.checked), ...about });
  location.assign(form.dataset.then);
});

// ---- Plots

async function renew() {
  const reply = document.hidden ? null : await fetch(location.href).catch(() => null);
  if (!reply?.ok) return;
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  fill(find("[data-renew]"), page.querySelector("[data-renew]")?.innerHTML ?? "Reload the page.");
}

if (find("[data-renew]")) setInterval(renew, RENEW_MS);

// ---- Uploads and reports

onSubmit(find("#upload"), async (form) => {
  const [file] = form.elements.file.files;
  const { limitMb } = form.dataset;
  if (file.size > limitMb * 2 ** 20) {
    throw new Error(`This file is over the limit of ${limitMb} MB. Raise service.upload_mb, or use heliodaq ingest.`);
  }
  const reply = await ask(`/api/uploads?name=${encodeURIComponent(file.name)}`, { method: "POST", body: file });
  tell("Reading the file…");
  location.assign(`/meters/upload/${(await reply.json()).upload_id}`);
});

// What is imported must be what was previewed.
find("#choices")?.addEventListener("input", () => {
  const button = find("#import");
  if (button) Object.assign(button, { disabled: true, textContent: "Preview again first" });
});

find("#import")?.addEventListener("click", ({ target }) =>
  busy(target, async () => {
    const done = await (await post(target.dataset.url, JSON.parse(target.dataset.choices))).json();
    location.replace(`/meters/upload?imported=${done.files[0].import_id}`);
  }),
);

async function showWhenReady() {
  const reply = await fetch(location.href).catch(() => null);
  if (!reply || reply.status === 202) setTimeout(showWhenReady, 500);
  else if (reply.ok) location.reload();
  else {
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    find("main").replaceWith(page.querySelector("main") ?? "The report could not be made. Reload the page.");
  }
}

if (find("#waiting")) showWhenReady();
