// Elements and words. Users' text only ever becomes a text node; the CSP forbids any other way.

// The plan's currency, and its time zone if it has one.
export const style = { currency: "", zone: undefined };

export const $ = (id) => document.getElementById(id);

export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function button(text, className, onclick) {
  return Object.assign(make("button", className, text), { onclick });
}

export function say(id, text) {
  $(id).textContent = text ?? "";
  $(id).hidden = !text;
}

export const whole = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => (share > 0.995 && share < 1 ? ">99%" : `${Math.round(share * 100)}%`);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
// A phrase that has quotes of its own gets no more.
export const quoted = (text) => (text.includes("“") ? text : `“${text}”`);
export const sentences = (...parts) => parts.filter(Boolean).join(" ");

export function money(amount) {
  const size = Math.abs(amount);
  const places = size >= 100 ? 0 : size && size < 0.01 ? 4 : 2;
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  const text = size.toLocaleString("en", digits);
  const [sign, currency] = [amount < 0 ? "−" : "", style.currency];
  return /^\P{L}$/u.test(currency) ? sign + currency + text : `${sign}${text} ${currency}`.trim();
}

export const zoneName = () => style.zone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;

function partsOf(time) {
  const fields = { year: "numeric", month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" };
  // A format is slow to make, and a long list needs many times.
  if (!style.format || style.formatted !== style.zone) {
    style.format = new Intl.DateTimeFormat("en-US", { ...fields, hourCycle: "h23", timeZone: style.zone });
    style.formatted = style.zone;
  }
  return Object.fromEntries(style.format.formatToParts(new Date(time)).map(({ type, value }) => [type, value]));
}

// The year is left out if it is that of the time `near`.
export function spoken(time, { near = null, hour = true } = {}) {
  if (time === null) return "no time";
  if (typeof time === "number") return `time ${Number(time.toPrecision(10))}`;
  const parts = partsOf(time);
  const year = typeof near === "string" && partsOf(near).year === parts.year ? "" : ` ${parts.year}`;
  return `${parts.day} ${parts.month}${year}${hour ? `, ${parts.hour}:${parts.minute}` : ""}`;
}

export const day = (time) => spoken(time, { hour: false });
