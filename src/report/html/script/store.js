// The data, whether it is in the page or comes from a live run, and the filters on it.

// What a live page holds on to, of each kind of record, and how many unpacked blocks a report does.
const MAX_LIVE_RECORDS = 50000;
const MAX_UNPACKED_BLOCKS = 24;

const isLive = !$("head");
const store = { head: null, findings: [], tests: [], delays: [], messages: [], calls: new Map(), ues: new Map() };
const filters = { ue: "", party: "", severity: "", rule: "" };

const blocks = [...document.querySelectorAll("script.messages")].map((element) => ({
  element,
  first: +element.dataset.first,
  last: +element.dataset.last,
  ues: new Set(element.dataset.ues.split(",").map(Number)),
}));
const unpacked = new Map();

async function unpack(element) {
  if (element.type === "application/json") return JSON.parse(element.textContent);
  const binary = atob(element.textContent);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// The messages in a range of frames: those of the UEs with these IDs, or of all.
async function messagesIn(first, last, ueIds) {
  const isWanted = (m) => m.frame >= first && m.frame <= last && (!ueIds || ueIds.includes(m.ue_id));
  let found = store.messages.filter(isWanted);
  for (const block of blocks) {
    if (block.last < first || block.first > last || (ueIds && !ueIds.some((id) => block.ues.has(id)))) continue;
    if (!unpacked.has(block)) unpacked.set(block, unpack(block.element));
    found = found.concat((await unpacked.get(block)).filter(isWanted));
    if (unpacked.size > MAX_UNPACKED_BLOCKS) unpacked.delete(unpacked.keys().next().value);
  }
  return found;
}

// A UE and a call are reported when they end. Until then a live page knows them by their messages.
function noteLiveMessage(message) {
  const { ue_id, call, frame, time, sender } = message;
  const [address, server] = sender === "ue" ? [message.from, message.to] : [message.to, message.from];
  if (!store.ues.has(ue_id)) store.ues.set(ue_id, { id: ue_id, name: address, address, server });
  store.messages.push(message);
  if (call == null) return;
  const open = { number: call, ue_id, kind: "", outcome: "open", originator: sender, first_frame: frame, start: time };
  const known = store.calls.get(call) ?? { ...open, call_id: message.call_id };
  store.calls.set(call, Object.assign(known, { last_frame: frame, end: time }));
}

function add(record) {
  if (record.type === "message") noteLiveMessage(record);
  else if (record.type === "finding") store.findings.push(record);
  else if (record.type === "test_case") store.tests.push(record);
  else if (record.type === "delay") store.delays.push(record);
  else if (record.type === "call") store.calls.set(record.number, record);
  else if (record.type === "ue") store.ues.set(record.id, record);
  if (isLive && record.ue && store.ues.has(record.ue_id)) store.ues.get(record.ue_id).name = record.ue;
}

function forgetOldRecords() {
  for (const list of [store.messages, store.findings, store.tests, store.delays]) {
    list.splice(0, list.length - MAX_LIVE_RECORDS);
  }
  for (const map of [store.calls, store.ues]) {
    for (const key of map.keys()) if (map.size > MAX_LIVE_RECORDS) map.delete(key);
  }
}

const ueName = (id) => store.ues.get(id)?.name ?? `UE ${id}`;

function passesUe(name, id) {
  if (!filters.ue) return true;
  return `${name} ${store.ues.get(id)?.address ?? ""}`.toLowerCase().includes(filters.ue.toLowerCase());
}

// For a finding, or a group of them.
const passesKind = (item) => ["party", "severity", "rule"].every((key) => !filters[key] || item[key] === filters[key]);
const filtersOnKind = () => Boolean(filters.party || filters.severity || filters.rule);

const SEVERITIES = ["error", "warning", "info"];
const gravestFirst = (a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity);

// The findings that pass the filters, gravest first, with indexes.
const shown = { findings: [], byFrame: new Map(), byCall: new Map(), byUe: new Map(), callsByUe: new Map() };

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

// The call of a message or a finding. One that belongs to none, such as a SUBSCRIBE, is shown in the call around it.
function callOf({ call, ue_id, frame }) {
  if (call != null) return store.calls.get(call);
  return shown.callsByUe.get(ue_id)?.find((around) => around.first_frame <= frame && frame <= around.last_frame);
}

function applyFilters() {
  const findings = store.findings.filter((finding) => passesKind(finding) && passesUe(finding.ue, finding.ue_id));
  shown.findings = findings.sort((a, b) => gravestFirst(a, b) || a.frame - b.frame);
  shown.byFrame = grouped(findings, (finding) => finding.frame);
  shown.callsByUe = grouped(store.calls.values(), (call) => call.ue_id);
  shown.byCall = grouped(findings, (finding) => callOf(finding)?.number);
  shown.byUe = grouped(findings, (finding) => finding.ue_id);
}

// One frame can complete several messages: a finding goes to the one that it names, or else to each.
function findingsOf(message, neighbours) {
  const namesAnother = ({ frame, label }) => neighbours.some((other) => other.frame === frame && other.label === label);
  return (shown.byFrame.get(message.frame) ?? []).filter((it) => it.label === message.label || !namesAnother(it));
}

