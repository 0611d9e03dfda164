// Asks for the monitor's updates five times a second. A rate is shown only while it is current.

import { asText, axis, BLUE, draw, INK, load, ORANGE } from "./figures/plot.js";

const [SHOWN_S, RATE_SHOWN_S, EVERY_MS] = [6, 300, 150];
const element = (id) => document.getElementById(id);
const node = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
const hearts = [];
let [after, seconds] = [0, 0];

function take(update) {
  seconds = update.seconds;
  for (const [k, heart] of update.hearts.entries()) {
    hearts[k] ??= { trace: [], beats: [], rates: [] };
    const own = Object.assign(hearts[k], { latest: heart });
    own.trace.push(...heart.trace.map((y, i) => [heart.trace_start_s + i / heart.trace_rate_hz, y]));
    own.beats.push(...heart.beats_s);
    if (heart.beats_s.length || heart.lost) own.rates.push([seconds, heart.heart_rate_bpm]);
    own.trace = own.trace.filter(([time]) => time > seconds - SHOWN_S);
    own.beats = own.beats.filter((time) => time > seconds - SHOWN_S);
    own.rates = own.rates.filter(([time]) => time > seconds - RATE_SHOWN_S);
  }
}

function words({ status, silent_s }) {
  if (status === "away") return ["error", "The server does not answer, so nothing here is current. Trying again…"];
  if (status === "ended") return ["", "The stream has ended."];
  if (status === "stalled")
    return [
      "error",
      `The stream has stalled: no samples for ${silent_s.toFixed(0)} s. Check the acquisition and its link.`,
    ];
  if (status === "calibrating")
    return ["", `Calibrating on the first 30 s: ${Math.min(30, seconds).toFixed(0)} s have come.`];
  if (status === "searching")
    return [
      "warning",
      "No fetal heart is clear enough to follow yet; trying every 15 s. This says nothing about the fetus.",
    ];
  if (hearts.some(({ latest }) => latest.lost))
    return [
      "error",
      "The fetal signal is lost. The fetus or a sensor may have moved; the monitor will calibrate again.",
    ];
  return ["", "Following the fetal heart."];
}

async function show(answer) {
  const [level, text] = words(answer);
  const state = Object.assign(element("state"), { className: `note ${level}` });
  if (state.textContent !== text) state.textContent = text;
  if (answer.session)
    state.append(" ", Object.assign(node("a", "Open its report."), { href: `/sessions/${answer.session}/` }));
  if (answer.status === "ended") element("end")?.remove();
  element("figures").hidden = !hearts.length;
  const name = (k) => (hearts.length > 1 ? `Heart ${k + 1}` : "Fetal heart rate");
  const tiles = hearts.map(({ latest: { heart_rate_bpm: rate } }, k) => {
    const [tile, value] = [node("div"), node("dd")];
    value.append(node("b", rate && answer.status === "following" ? rate.toFixed(0) : "–"), " bpm");
    tile.append(node("dt", name(k)), value);
    return tile;
  });
  element("rates").replaceChildren(...tiles);
  if (hearts.length && answer.updates?.length) await plot(name, answer.updates);
}

async function plot(name, updates) {
  const series = (pairs) => ({ x: pairs.map(([x]) => x), y: pairs.map(([, y]) => y), hoverinfo: "skip" });
  const colour = (k) => [BLUE, ORANGE, INK][k];
  const layout = { showlegend: hearts.length > 1, xaxis: axis("Time, s", { range: [seconds - SHOWN_S, seconds] }) };
  const traces = hearts.flatMap(({ trace, beats, latest }, k) => {
    const [yaxis, share] = [`y${k ? k + 1 : ""}`, 1 / hearts.length];
    const domain = [1 - (k + 1) * share, 1 - (k + 0.05) * share];
    layout[`yaxis${yaxis.slice(1)}`] = axis(`${latest.unit}, channel ${asText(latest.channel)}`, { domain });
    const above = 1.15 * Math.max(...trace.map(([, y]) => y));
    const marker = { color: colour(k), symbol: "triangle-down", size: 9 };
    return [
      { ...series(trace), yaxis, mode: "lines", line: { color: INK, width: 1 }, showlegend: false },
      { ...series(beats.map((time) => [time, above])), yaxis, name: name(k), mode: "markers", marker },
    ];
  });
  layout.xaxis.anchor = traces.at(-1).yaxis;
  await draw(element("trace"), traces, layout);
  element("live").dataset.lastBeat = hearts[0].beats.at(-1) ?? "";
  if (!updates.some((update) => update.hearts.some(({ beats_s, lost }) => beats_s.length || lost))) return;
  const rates = hearts.map((heart, k) => ({
    ...series(heart.rates),
    mode: "lines+markers",
    marker: { size: 3 },
    line: { color: colour(k), dash: k ? "dash" : "solid" },
  }));
  await draw(element("rate"), rates, {
    xaxis: axis("Time, s"),
    yaxis: axis("bpm", { autorangeoptions: { include: [110, 170] } }),
  });
}

for (let over = false; !over; ) {
  const asked = load(`${element("live").dataset.stream}?after=${after}`, { signal: AbortSignal.timeout(3000) });
  const answer = await asked.catch(({ status }) => ({
    status: status === 404 ? "ended" : "away",
    gone: status === 404,
  }));
  for (const update of answer.updates ?? []) take(update);
  [after, over] = [answer.samples ?? after, answer.session || answer.gone];
  await Promise.all([show(answer), new Promise((resolve) => setTimeout(resolve, EVERY_MS))]);
}
