// The worklist. Users' text only ever becomes a text node; the CSP forbids any other way.

const PAGE = 25;
const MOST_ROWS = 10000;
const REFRESH_MS = 15000;
const TOAST_MS = 10000;
const DAY_MS = 86400000;

const $ = (id) => document.getElementById(id);
const view = { tab: "due", shown: PAGE, opened: new Set(), plan: null, request: 0, drawn: "" };

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function button(text, className, onclick) {
  return Object.assign(make("button", className, text), { onclick });
}

function say(id, text) {
  $(id).textContent = text ?? "";
  $(id).hidden = !text;
}

// Words

const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => (share > 0.995 && share < 1 ? ">99%" : `${Math.round(share * 100)}%`);
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const sentences = (...parts) => parts.filter(Boolean).join(" ");

function money(amount) {
  const size = Math.abs(amount);
  const places = size >= 100 ? 0 : size && size < 0.01 ? 4 : 2;
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  const text = size.toLocaleString("en", digits);
  const [sign, currency] = [amount < 0 ? "−" : "", view.plan.currency];
  return /^\P{L}$/u.test(currency) ? sign + currency + text : `${sign}${text} ${currency}`.trim();
}

function spoken(time, { year = true, hour = true } = {}) {
  if (time === null) return "no time";
  if (typeof time === "number") return `time ${Number(time.toPrecision(10))}`;
  const [, day, month, fullYear, clock] = new Date(time).toUTCString().split(" ");
  return `${Number(day)} ${month}${year ? ` ${fullYear}` : ""}${hour ? `, ${clock.slice(0, 5)}` : ""}`;
}

const day = (time) => spoken(time, { hour: false });
const inUTC = (time) => spoken(time) + (typeof time === "string" ? " UTC" : "");

// The server

class NeedsToken extends Error {}

async function ask(path, query = {}, body = undefined) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const options = body ? { headers, method: "POST", body: JSON.stringify(body) } : { headers };
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, options);
  if (response.status === 401) throw new NeedsToken();
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function complain(error, failure) {
  if (error instanceof NeedsToken) {
    $("wrong").hidden = !sessionStorage.getItem("token");
    sessionStorage.removeItem("token");
    [$("gate").hidden, $("content").hidden] = [false, true];
    $("token").focus();
  } else {
    const cause = error instanceof TypeError ? "the server does not answer" : error.message;
    say("trouble", `${failure}: ${cause}.`);
  }
}

async function refresh({ withPlan = false } = {}) {
  const request = ++view.request;
  const page = (tab) => ({ search: $("search").value, limit: view.tab === tab ? view.shown : 0 });
  try {
    const [plan, list, marks] = await Promise.all([
      withPlan || !view.plan ? ask("plan") : view.plan,
      ask("worklist", page("due")),
      ask("marks", page("marked")),
    ]);
    if (request !== view.request) return;
    view.plan = plan;
    [$("gate").hidden, $("content").hidden] = [true, false];
    say("trouble", "");
    drawHeader(plan, list);
    (plan.impact ? drawImpact : plan.learned ? drawForecast : drawEarnings)(plan);
    drawRefit(plan, list.as_of);
    drawList(list, marks);
  } catch (error) {
    complain(error, "This list may be out of date");
  }
}

async function mark(id, how) {
  try {
    await ask("marks", {}, { case: id, mark: how });
  } catch (error) {
    complain(error, "That was not saved");
    $("trouble").scrollIntoView();
    return;
  }
  $("toast-text").textContent = `${id} is ${how}.`;
  $("toast").hidden = !how;
  $("undo").onclick = () => mark(id, null);
  clearTimeout(view.toast);
  view.toast = setTimeout(() => ($("toast").hidden = true), TOAST_MS);
  await refresh();
}

// The answers at the top

function drawHeader(plan, list) {
  const title = plan.action ? `Worklist: ${plan.action}` : "Worklist";
  document.title = $("title").textContent = title;
  const now = inUTC(list.as_of);
  say("subtitle", sentences(
    `Cases on which acting now pays, ${plan.outcome ? `for ${plan.goal}` : `ahead of “${plan.goal}”`}.`,
    list.clock === "wall" && `As of now, ${now}.`,
  ));
  say("clock", list.clock !== "wall" && sentences(
    `As of ${now}.`,
    "This page goes by the latest event, not by today’s date.",
  ) || "");
  say("fault", plan.fault && `The new plan file is broken, so the last good plan is in use. ${plan.fault}`);
  $("due").textContent = whole(list.due);
  $("open").textContent = `due, of ${counted(list.open, "open case")}`;
  say("worth", list.due
    ? `Acting on ${list.due === 1 ? "it" : "them"} now is expected to gain ${money(list.gain)}, after costs.`
    : "Nothing needs doing now.");
  say("legend", sentences(
    `${plan.outcome ? "Gain" : `Chance is that of “${plan.goal}”, and gain`} is what acting now is expected to earn after its cost.`,
    typeof list.as_of === "string" && "Times are in UTC.",
    plan.learned
      ? "What acting does was learned from past actions."
      : plan.effect !== 1 && `That acting secures ${percent(plan.effect)} of the reward is an assumption.`,
  ));
}

function drawImpact({ impact, forecast, effect, learned, holdout }) {
  const isKnown = (impact.acted > 0 && impact.effect.value !== null) || impact.verdict !== "too early";
  const { value, low, high } = impact.effect;
  say("earned-title", "Measured impact");
  $("per-case").textContent = impact.verdict === "too early" ? "Too early" : money(impact.value);
  $("per-case").className = impact.verdict === "hurts" ? "bad" : "";
  $("per-case-unit").textContent = impact.verdict === "too early" ? "" : "per case, after costs";
  drawBars([...(isKnown ? [["Measured", impact.value, "ours"]] : []), ["Forecast", forecast.value, ""]]);
  say("standing", sentences(
    { helps: "Acting helps.", hurts: "Acting costs more than it saves." }[impact.verdict],
    isKnown && `The gain lies from ${money(impact.low)} to ${money(impact.high)}.`,
    value !== null && low !== null
      && `Its effect on the outcome is ${percent(value)} (${percent(low)} to ${percent(high)}); ${percent(effect)} was ${learned ? "learned" : "assumed"}.`,
    `Of ${counted(impact.cases, "finished case")}, ${whole(impact.acted)} were acted on.`,
  ));
  say("counting", sentences(
    `${percent(holdout)} of the cases are never listed, and the impact compares the others with those.`,
    "A case counts as acted on once it is marked Done, or its events show the action. The ranges are 95% intervals, however often you look.",
  ));
}

function drawForecast({ forecast, holdout }) {
  say("earned-title", "Forecast");
  $("per-case").textContent = money(forecast.value);
  $("per-case").className = "";
  $("per-case-unit").textContent = "per case, after costs";
  drawBars([]);
  say("standing", `Likely from ${money(forecast.low)} to ${money(forecast.high)}. “betimes ${holdout ? "impact" : "check"}” on an export shows what it has earned.`);
  say("counting", "The forecast is estimated from the actions in the log that the plan learned from. Its range is a 90% interval.");
}

function drawEarnings({ earned, forecast, fitted, has_deadline, holdout }) {
  // Once cases have been acted on, a replay says nothing of whether that worked.
  const isReplay = earned.acted > 0 || earned.may_be_success;
  say("earned-title", isReplay ? "If acting works as assumed" : "Earned against forecast");
  const isKnown = earned.per_case !== null;
  $("per-case").textContent = isKnown ? money(earned.per_case) : earned.acted ? "Not known" : "Too early";
  $("per-case").className = earned.falls_short && !earned.may_be_success ? "bad" : "";
  $("per-case-unit").textContent = isKnown ? `per case${isReplay ? "" : `, ${money(earned.total)} in all`}` : "";
  drawBars([...(isKnown ? [[isReplay ? "Replayed" : "Earned", earned.per_case, "ours"]] : []), ["Forecast", forecast.value, ""]]);
  const range = forecast.low !== null && `${money(forecast.low)} to ${money(forecast.high)}`;
  const unmeasured = holdout
    ? "“betimes impact” on an export shows whether acting works."
    : "Only a plan with a holdout can show whether acting works.";
  say("standing", !isKnown ? (earned.acted ? unmeasured : "No new case has had time to finish yet.") : sentences(
    `On ${counted(earned.cases, "case")}, if acted on when due.`,
    earned.undecided > 0 && `Not yet counted: ${whole(earned.undecided)}.`,
    range && `${judgement(earned, forecast)} the forecast of ${range}.`,
    earned.may_be_success && "Cases that were saved would look the same, so mark those that are acted on.",
    earned.acted > 0 && unmeasured,
  ));
  say("counting", sentences(
    "The figure replays this plan, as if each case were acted on as it falls due.",
    fitted ? "It counts the cases that began after those it learned from," : "It counts each case,",
    has_deadline ? "once the deadline has passed," : "once it has had the time in which nearly all cases finish,",
    "so that quick cases do not tilt the figure.",
    range && "The forecast’s range is a 90% interval.",
  ));
}

function judgement({ falls_short, per_case }, { low, high }) {
  if (falls_short === null) return "Too early to judge against";
  if (falls_short) return "Clearly below";
  if (per_case < low) return "Perhaps by chance, below";
  return per_case > high ? "Above" : "Within";
}

function drawBars(bars) {
  const values = bars.map(([, value]) => value);
  const low = Math.min(0, ...values);
  const span = Math.max(0, ...values) - low || 1;
  $("bars").replaceChildren(...bars.flatMap(([label, value, kind]) => {
    const bar = make("i", value < 0 ? "loss" : kind);
    bar.style.left = `${(100 * (Math.min(value, 0) - low)) / span}%`;
    bar.style.width = `${(100 * Math.abs(value)) / span}%`;
    return [make("span", "", label), make("span", "track", bar), make("b", "", money(value))];
  }));
}

function drawRefit(plan, now) {
  const by = plan.refit_by;
  const days = typeof by === "string" && Math.ceil((new Date(by) - new Date(now)) / DAY_MS);
  let [when, why] = ["Not known", "No date has been set; whoever runs this server can give one."];
  const isPast = by !== null && (typeof by === "string" ? new Date(by) <= new Date(now) : by <= now);
  const hint = "“betimes refresh” on a new export tells whether a refit would earn more.";
  const hurts = plan.impact?.verdict === "hurts" && !plan.refit_due;
  if (hurts) [when, why] = ["Stop", "Acting on the list loses money. Change the action, or stop it."];
  else if (plan.refit_due && plan.ageing_known && isPast) [when, why] = ["Now", `It was due on ${day(by)}.`];
  else if (plan.refit_due) [when, why] = ["Now", "The plan would lose money, even if acting works as assumed."];
  else if (plan.earned.falls_short && !plan.earned.may_be_success) [when, why] = ["Perhaps", `The plan falls short of its forecast. ${hint}`];
  else if (isPast) [when, why] = ["Not due", `Nothing here shows that the plan is out of date. ${hint}`];
  else if (by !== null) {
    when = `${plan.ageing_known ? "By" : "Check by"} ${day(by)}`;
    why = days && `That is in ${counted(days, "day")}.`;
  } else if (!plan.fitted) why = "This plan was stated, not learned from a log, and no date has been set.";
  $("refit-when").textContent = when;
  $("refit-when").className = plan.refit_due || hurts ? "bad" : "";
  say("refit-why", sentences(
    why,
    plan.learned_until !== null && `The plan learned from events up to ${day(plan.learned_until)}.`,
  ));
}

// The list

function drawList(list, marks) {
  const isDue = view.tab === "due";
  const { cases, found } = isDue ? list : marks;
  $("show-due").textContent = `To do (${whole(list.due)})`;
  $("show-marked").textContent = `Handled (${whole(marks.marked)})`;
  $("show-due").setAttribute("aria-pressed", isDue);
  $("show-marked").setAttribute("aria-pressed", !isDue);
  $("heads").hidden = !isDue || !cases.length;
  const nothing = isDue ? "No case is due." : "No case has been marked done or dismissed.";
  say("empty", cases.length ? "" : $("search").value.trim() ? "No case here matches the search." : nothing);
  say("more", found > cases.length && view.shown < MOST_ROWS ? `Show more (${whole(found - cases.length)} left)` : "");
  // Rows that have not changed stay, and with them the focus and any selected text.
  const drawn = JSON.stringify([view.tab, view.plan.currency, cases]);
  if (drawn === view.drawn) return;
  view.drawn = drawn;
  $("rows").replaceChildren(...cases.map((row) => (isDue ? dueRow(row, list.as_of) : markedRow(row))));
}

function dueRow(row, now) {
  const cell = (label, text, className = "") => {
    const element = make("span", className, text);
    element.dataset.label = label;
    return element;
  };
  const year = String(row.due_since).slice(0, 4) !== String(now).slice(0, 4);
  return item(row.case, "row", sentence(row.reason), [
    cell("Due since", spoken(row.due_since, { year })),
    cell("Chance", row.chance === null ? "–" : percent(row.chance)),
    cell("Gain", money(row.gain)),
    cell("A day loses", money(row.loss_if_delayed), "loss-cell"),
    make("span", "actions",
      button("Done", "main", () => mark(row.case, "done")),
      button("Dismiss", "quiet", () => mark(row.case, "dismissed"))),
  ]);
}

function markedRow(row) {
  return item(row.case, "row marked", `${sentence(row.mark)} on ${inUTC(row.time)}`, [
    make("span", "actions", button("Put back", "quiet", () => mark(row.case, null))),
  ]);
}

function item(id, className, reason, cells) {
  const history = make("ol", "history");
  const show = (isOpen) => {
    view.opened[isOpen ? "add" : "delete"](id);
    name.setAttribute("aria-expanded", isOpen);
    history.hidden = !isOpen;
    if (isOpen) drawHistory(id, history);
  };
  const name = button(id, "case", () => show(history.hidden));
  show(view.opened.has(id));
  const about = make("div", "", name, make("p", "reason", reason));
  return make("li", "", make("div", className, about, ...cells), history);
}

async function drawHistory(id, list) {
  try {
    const { history } = await ask("cases", { id });
    const known = new Map();
    list.replaceChildren(...history.map(({ activity, time, attributes }) => {
      const changes = Object.entries(attributes).filter(([key, value]) => value && known.get(key) !== value);
      for (const [key, value] of changes) known.set(key, value);
      const details = make("span", "small", changes.map((pair) => pair.join(":\u00a0")).join(" · "));
      return make("li", "", make("span", "small", spoken(time)), make("span", "", make("b", "", activity), details));
    }));
    if (!history.length) list.append(make("li", "small", "None is kept."));
  } catch (error) {
    complain(error, "The history could not be shown");
  }
}

// Controls

function change(settings) {
  Object.assign(view, { shown: PAGE }, settings);
  refresh();
}

$("show-due").onclick = () => change({ tab: "due" });
$("show-marked").onclick = () => change({ tab: "marked" });
$("more").onclick = () => change({ shown: Math.min(view.shown + 4 * PAGE, MOST_ROWS) });
$("search").oninput = () => {
  clearTimeout(view.typing);
  view.typing = setTimeout(change, 150);
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  // A header takes only ASCII. Anything else cannot be the token, and is refused like a wrong one.
  sessionStorage.setItem("token", $("token").value.trim().replace(/[^!-~]/g, "?") || "?");
  $("token").value = "";
  refresh({ withPlan: true });
};

// Rows must not move under a pointer that is about to click, so a refresh waits for it to rest.
let lastMove = 0;
$("rows").onpointermove = () => (lastMove = Date.now());

async function keepFresh() {
  const isAiming = Date.now() - lastMove < 3000;
  if (!document.hidden && $("gate").hidden && !isAiming) await refresh({ withPlan: true });
  setTimeout(keepFresh, REFRESH_MS);
}

document.onvisibilitychange = () => !document.hidden && $("gate").hidden && refresh({ withPlan: true });
await refresh();
setTimeout(keepFresh, REFRESH_MS);
