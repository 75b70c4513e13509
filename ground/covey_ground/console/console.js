"use strict";
// Names and event text come from outside, so they are only ever set as text nodes, or escaped for Plotly.

const $ = (selector) => document.querySelector(selector);
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const seconds = (t) => (t === null ? "" : t.toFixed(1));
const span = (s) => (s < 120 ? `${s.toFixed(0)} s` : s < 7200 ? `${(s / 60).toFixed(0)} min` : `${(s / 3600).toFixed(1)} h`);
const MOODS = { completed: "good", active: "good", stored: "good", nominal: "good", info: "", failed: "bad", expired: "bad", error: "bad", "safe mode": "bad", "app stopped": "bad" };
const mood = (word) => element("span", { className: MOODS[word] ?? "waiting" }, word);
const LAYOUT = { margin: { l: 10, r: 10, t: 6, b: 36 }, font: { size: 11 }, uirevision: "kept", yaxis: { automargin: true } };
const drawn = new Map();
let about;
let rate = null;

async function call(route, body) {
  const request = { headers: { Authorization: `Bearer ${location.hash.slice(1)}` } };
  const response = await fetch(`/api/${route}`, body ? { ...request, method: "POST", body: JSON.stringify(body) } : request);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Redrawing what has not changed would undo the operator's selection and scrolling.
function changed(id, value) {
  const text = JSON.stringify(value);
  return drawn.get(id) !== text && drawn.set(id, text);
}

function table(id, header, items, cells) {
  if (!changed(id, items)) return;
  const row = (tag, values) => element("tr", {}, ...values.map((value) => element(tag, {}, value)));
  $(id).replaceChildren(row("th", header), ...items.map((item) => row("td", cells(item))));
}

function plot(id, traces, layout, whenEmpty) {
  if (!changed(id, [traces, layout])) return;
  if (!traces.length) {
    Plotly.purge($(id));
    $(id).textContent = whenEmpty;
    return;
  }
  if (!$(id).data) $(id).textContent = "";
  Plotly.react($(id), traces, { ...LAYOUT, ...layout }, { responsive: true, displayModeBar: false });
}

function contact(craft, now) {
  if (!about.passes.length) return "none planned";
  const pass = about.passes.find(([, end, , name]) => name === craft && end > now);
  return !pass ? "no pass ahead" : pass[0] <= now ? `over ${pass[2]}, ${span(pass[1] - now)} left` : `next in ${span(pass[0] - now)}`;
}

function showFleet(now, gauges, heard) {
  const health = (own) => (!own ? "not heard" : own.safe_mode ? "safe mode" : own.healthy ? "nominal" : "app stopped");
  const rows = about.craft.map((craft) => {
    const own = gauges.get(craft);
    return [craft, health(own), own ? `${span(Math.max(now - heard.get(craft), 0))} ago` : "", contact(craft, now), own?.active_sequence || "", own ? (own.stored_bytes / 1e3).toFixed(1) : ""];
  });
  table("#fleet", ["craft", "health", "last sample", "pass", "plan", "waiting (kB)"], rows, ([name, state, ...rest]) => [name, mood(state), ...rest]);
}

function showView(gauges) {
  const relative = [...gauges.values()].some((own) => "x_m" in own);
  const [prefix, scale, unit] = relative ? ["", 1, "m"] : ["eci_", 1e3, "km"];
  const placed = [...gauges].filter(([, own]) => `${prefix}x_m` in own);
  const along = (axis) => placed.map(([, own]) => Math.round(own[`${prefix}${axis}_m`] / scale));
  const traces = [{ type: "scatter3d", mode: placed.length > 30 ? "markers" : "markers+text", text: placed.map(([name]) => plain(name)), x: along("x"), y: along("y"), z: along("z"), marker: { size: 4 } }];
  if (!relative) {
    const grid = (f) => Array.from({ length: 13 }, (_, i) => Array.from({ length: 25 }, (_, j) => 6378 * f((i * Math.PI) / 12, (j * Math.PI) / 12)));
    const [x, y, z] = [grid((a, b) => Math.sin(a) * Math.cos(b)), grid((a, b) => Math.sin(a) * Math.sin(b)), grid(Math.cos)];
    traces.push({ type: "surface", x, y, z, opacity: 0.25, showscale: false, hoverinfo: "skip", colorscale: [[0, "#7aa7e0"], [1, "#7aa7e0"]] });
  }
  const axes = Object.fromEntries([..."xyz"].map((axis) => [`${axis}axis`, { title: { text: `${axis} (${unit})` }, nticks: 4 }]));
  plot("#view", placed.length ? traces : [], { scene: { aspectmode: "data", camera: { eye: { x: 2, y: 1.6, z: 1 } }, ...axes }, margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false }, "No position has come down yet.");
}

function showPasses(now) {
  const at = Math.round(now / 10) * 10;
  const near = about.passes.filter(([start, end]) => end > at - 1800 && start < at + 21600);
  const traces = [...new Set(near.map((pass) => pass[2]))].map((station) => {
    const own = near.filter((pass) => pass[2] === station);
    return { type: "bar", orientation: "h", name: plain(station), y: own.map((pass) => plain(pass[3])), base: own.map(([start]) => (start - at) / 60), x: own.map(([start, end]) => (end - start) / 60) };
  });
  const xaxis = { title: { text: "minutes from now" }, range: [-30, 360], zerolinecolor: "#c62a2f" };
  plot("#passes", traces, { barmode: "overlay", showlegend: true, xaxis, yaxis: { type: "category", automargin: true } }, about.passes.length ? "No pass in the next six hours." : "This scenario has no passes to show.");
}

async function showGauge(names) {
  if (changed("#gauge", names)) {
    const chosen = $("#gauge").value || (names.includes("spent_m_s") ? "spent_m_s" : "stored_bytes");
    $("#gauge").replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  }
  const series = Object.entries(await call(`telemetry?name=${encodeURIComponent($("#gauge").value)}`)).filter(([, rows]) => rows.length);
  const traces = series.map(([craft, rows]) => ({ name: plain(craft), mode: rows.length > 1 ? "lines" : "markers", x: rows.map((row) => row.t_s), y: rows.map((row) => row.value) }));
  plot("#plot", traces, { showlegend: true, xaxis: { title: { text: "time (s)" } } }, "No telemetry has come down yet.");
}

function uplinkCells(row) {
  const activate = () => attempt($("#uplink output"), () => call("activate", { serial: row.serial }), "Activation is queued.");
  const note = row.stage === "staged" ? element("button", { onclick: activate }, "Activate") : row.detail || (row.at_s === null ? "" : `at t = ${seconds(row.at_s)} s`);
  return [row.serial, row.craft, row.name, element("progress", { value: row.share }), mood(row.stage), note];
}

async function refresh() {
  const state = await call("state");
  const [gauges, heard] = [new Map(), new Map()];
  for (const { craft, name, t_s, value } of state.latest) {
    gauges.set(craft, Object.assign(gauges.get(craft) ?? Object.create(null), { [name]: value }));
    heard.set(craft, Math.max(heard.get(craft) ?? -Infinity, t_s));
  }
  rate = state.rate;
  const utc = new Date(Date.parse(about.epoch) + 1e3 * state.t_s).toISOString().slice(0, 19).replace("T", " ");
  $("#clock").textContent = `t = ${seconds(state.t_s)} s · ${utc} UTC${rate === 0 ? " · paused" : ""}`;
  $("#pause").textContent = rate === 0 ? "Resume" : "Pause";
  showFleet(state.t_s, gauges, heard);
  table("#commands", ["craft", "command", "queued (s)", "sent", "received", "ended", "stage", ""], state.commands, (row) => [row.craft, row.name, ...[row.queued_s, row.sent_s, row.received_s, row.ended_s].map(seconds), mood(row.stage), row.detail]);
  table("#uplinks", ["plan", "craft", "file", "sent", "stage", ""], state.uplinks, uplinkCells);
  table("#events", ["t (s)", "node", "severity", "what"], state.events, (row) => [seconds(row.t_s), row.craft, mood(row.severity), row.text]);
  showView(gauges);
  showPasses(state.t_s);
  await showGauge([...new Set(state.latest.map((row) => row.name))].sort());
}

async function attempt(output, action, success) {
  try {
    await action();
    const note = element("span", {}, success);
    output.replaceChildren(note);
    setTimeout(() => note.remove(), 4000); // from then on, the table says how it fares
  } catch (error) {
    output.replaceChildren(element("span", { className: output.id === "trouble" ? "" : "bad" }, error instanceof TypeError ? "The ground does not answer: the run has ended, or it is restarting." : error.message));
  }
}

function showArguments() {
  const entry = about.dictionary.commands[$("#send").elements.command.value];
  $("#about").textContent = entry.description ?? "";
  const fields = Object.entries(entry.properties).map(([name, schema]) => {
    const own = { ...schema, ...schema.anyOf?.[0] };
    const range = Math.abs(own.minimum) < 1e12 && own.maximum < 1e12 ? `${own.minimum} to ${own.maximum}` : own.type;
    const choices = own.enum ?? (own.type === "boolean" ? ["false", "true"] : null);
    const input = choices ? element("select", {}, ...choices.map((value) => new Option(value, value, false, value === String(schema.default)))) : element("input", { placeholder: range ?? "", required: entry.required.includes(name) });
    return element("label", { title: own.description ?? "" }, `${name} `, Object.assign(input, { id: `argument-${name}` }));
  });
  $("#arguments").replaceChildren(...fields);
}

function sendCommand({ to, command }) {
  const given = [...$("#arguments").querySelectorAll("input, select")].filter((input) => input.value !== "");
  return call("send", { to: to.value, command: command.value, arguments: Object.fromEntries(given.map((input) => [input.id.slice("argument-".length), input.value])) });
}

async function sendFile({ to, name, text, file, activate }) {
  const chosen = file.files[0] ?? new File([text.value], name.value);
  const url = await new Promise((resolve) => Object.assign(new FileReader(), { onload: (event) => resolve(event.target.result) }).readAsDataURL(chosen));
  await call("uplink", { to: to.value, name: chosen.name, content: url.split(",")[1] ?? "", activate: activate.checked });
  file.value = "";
}

async function start() {
  about = await call("about");
  for (const [form, action] of [[$("#send"), sendCommand], [$("#uplink"), sendFile]]) {
    form.elements.to.replaceChildren(...[...about.craft, ...Object.keys(about.groups), "all"].map((name) => new Option(name, name)));
    form.onsubmit = (event) => {
      event.preventDefault();
      attempt(form.querySelector("output"), () => action(form.elements), "Queued; follow it in the table below.");
    };
  }
  const names = Object.keys(about.dictionary.commands).filter((name) => about.dictionary.commands[name].operator);
  $("#send").elements.command.replaceChildren(...names.map((name) => new Option(name, name, false, name === "Ping")));
  $("#send").elements.command.onchange = showArguments;
  showArguments();
  const pace = (wanted) => attempt($("#trouble"), () => call("pace", { rate: wanted }), "");
  $("#pause").onclick = () => pace(rate === 0 ? Number($("#rate").value || 1) : 0);
  $("#rate").onchange = () => $("#rate").value && pace(Number($("#rate").value));
  $("#end").onclick = () => confirm("End the run and write its report?") && attempt($("#trouble"), () => call("end", {}), "");
  for (;;) {
    await attempt($("#trouble"), refresh, "");
    await new Promise((resolve) => setTimeout(resolve, 700));
  }
}

attempt($("#trouble"), start, "");
