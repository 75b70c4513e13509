// The forms that send a command and uplink a file, built from the dictionary.

import { $, attempt, changed, element, own, post, refreshNow } from "./page.js";

const addressees = (about, to) => (to === "all" ? about.craft : own(about.groups, to) ?? [to]);
const appsOf = (about, node) => (node === "ground" ? about.ground_apps : about.apps[node]);
const takes = (about, to, entry) => entry.operator && addressees(about, to).every((node) => entry.apps.some((app) => appsOf(about, node).includes(app)));
const chosen = (about) => about.dictionary.commands[$("#send").elements.command.value];

function offerCommands(about) {
  const { to, command } = $("#send").elements;
  const names = Object.keys(about.dictionary.commands).filter((name) => takes(about, to.value, about.dictionary.commands[name]));
  const kept = names.includes(command.value) ? command.value : "Ping";
  command.replaceChildren(...names.map((name) => new Option(name, name, false, name === kept)));
  showArguments(about);
}

function showArguments(about) {
  const entry = chosen(about);
  if (!changed("#arguments", entry)) return;
  $("#about").textContent = `${entry.description ?? ""}${entry.hazardous ? " Hazardous." : ""}`;
  $("#send button").classList.toggle("hazardous", entry.hazardous);
  const fields = Object.entries(entry.properties).map(([name, given]) => {
    const schema = { ...given, ...given.anyOf?.[0] };
    const range = Math.abs(schema.minimum) < 1e12 && schema.maximum < 1e12 ? `${schema.minimum} to ${schema.maximum}` : schema.type;
    const choices = schema.enum ?? (schema.type === "boolean" ? ["false", "true"] : null);
    const blank = !entry.required.includes(name) && (given.default ?? null) === null ? [new Option("", "")] : []; // or the first choice is sent unasked
    const input = choices ? element("select", {}, ...blank, ...choices.map((value) => new Option(value, value, false, value === String(given.default)))) : element("input", { placeholder: range ?? "", required: entry.required.includes(name) });
    return element("label", { title: schema.description ?? "" }, `${name} `, Object.assign(input, { id: `argument-${name}` }));
  });
  $("#arguments").replaceChildren(...fields);
}

async function sendCommand({ to, command }, about) {
  const given = [...$("#arguments").querySelectorAll("input, select")].filter((input) => input.value !== "");
  const [entry, count] = [chosen(about), addressees(about, to.value).length];
  const question = `${command.value} is hazardous. ${entry.description ?? ""}\n\nSend it to ${to.value}${count > 1 ? ` (${count} craft)` : ""}?`;
  if (entry.hazardous && !confirm(question)) throw new Error("Not sent.");
  await post("send", { to: to.value, command: command.value, arguments: Object.fromEntries(given.map((input) => [input.id.slice("argument-".length), input.value])) });
}

async function sendFile({ to, name, text, file, activate }) {
  const given = file.files[0] ?? new File([text.value], name.value);
  const url = await new Promise((resolve) => Object.assign(new FileReader(), { onload: (event) => resolve(event.target.result) }).readAsDataURL(given));
  await post("uplink", { to: to.value, name: given.name, content: url.split(",")[1] ?? "", activate: activate.checked });
  file.value = "";
}

export function setUpForms(about) {
  for (const [form, action] of [[$("#send"), sendCommand], [$("#uplink"), sendFile]]) {
    form.elements.to.replaceChildren(...[...about.craft, ...Object.keys(about.groups), "all"].map((name) => new Option(name, name)));
    form.onsubmit = (event) => {
      event.preventDefault();
      attempt(form.querySelector("output"), () => action(form.elements, about), "Queued; follow it in the table below.").then(refreshNow);
    };
  }
  if (Object.values(about.dictionary.commands).some((entry) => takes(about, "ground", entry))) $("#send").elements.to.add(new Option("ground", "ground"));
  $("#send").elements.to.onchange = () => offerCommands(about);
  $("#send").elements.command.onchange = () => showArguments(about);
  offerCommands(about);
}

// On a craft's page the forms address that craft.
export function addressForms({ about, craft, live }) {
  if (!live || !changed("addressee", craft) || !about.craft.includes(craft)) return;
  $("#send").elements.to.value = $("#uplink").elements.to.value = craft;
  offerCommands(about);
}
