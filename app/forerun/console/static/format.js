// Numbers, times and durations as people read them.

const UNITS = {
  year: 31_556_952,
  month: 2_629_746,
  day: 86_400,
  hour: 3_600,
  minute: 60,
  second: 1,
};
const DURATION = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?$/;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export const isUtc = () => localStorage.getItem("forerun.zone") !== "local";
export const zoneName = () => (isUtc() ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone);

export function number(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e12 || (size < 1e-4 && size > 0))
    return Number(value.toPrecision(digits)).toExponential();
  const whole = size < 1 ? 1 : Math.floor(Math.log10(size)) + 1;
  return value.toLocaleString("en-US", { maximumSignificantDigits: Math.max(digits, whole) });
}

/** Digits enough to tell apart values that lie `spread` from each other, as 49.998 Hz from 50.002. */
export function digitsFor(value, spread) {
  const needed = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(spread)) + 2;
  return Number.isFinite(needed) ? Math.min(Math.max(needed, 3), 15) : 4;
}

export const amount = (value, unit, digits) => number(value, digits) + (unit ? ` ${unit}` : "");
export const counted = (count, word) => `${number(count)} ${word}${count === 1 ? "" : "s"}`;
export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);

/** No forecast is certain, so none is shown as 0% or 100%. */
export const chance = (share) =>
  share < 0.01 ? "under 1%" : share > 0.99 ? "over 99%" : percent(share);

/** Where a time lies on a chart: Unix seconds, or its sample number. */
export function position(time) {
  if (typeof time === "number") return time;
  const [whole, fraction = "0"] = time.slice(0, -1).split(".");
  return Date.parse(`${whole}Z`) / 1_000 + Number(`0.${fraction}`);
}

/** The API's `from` and `to` for a range of positions. */
export function rangeOf([from, to], clock) {
  if (!clock) return { from: Math.floor(from), to: Math.ceil(to) };
  const stamp = (milliseconds) =>
    new Date(
      Math.min(Math.max(milliseconds, Date.UTC(1678, 0)), Date.UTC(2262, 0) - 1),
    ).toISOString();
  return { from: stamp(Math.floor(from * 1_000)), to: stamp(Math.ceil(to * 1_000)) };
}

export function moment(seconds) {
  const micros = Math.round(seconds * 1e6);
  const date = new Date(Math.floor(micros / 1_000));
  const shifted = isUtc() ? date : new Date(date - date.getTimezoneOffset() * 60_000);
  const clock = shifted
    .toISOString()
    .slice(11, -1)
    .concat(String(micros - date * 1_000).padStart(3, "0"))
    .replace(/(:00)?\.0{6}$|000$/, "");
  return `${shifted.getUTCDate()} ${MONTHS[shifted.getUTCMonth()]} ${shifted.getUTCFullYear()}, ${clock}`;
}

export function when(time) {
  if (time == null) return "–";
  return typeof time === "number" ? `sample ${number(time)}` : moment(position(time));
}

/** When something happened in the service, to the second. */
export const happened = (time) => (time ? moment(Math.floor(position(time))) : "–");

/** A step or an ISO 8601 duration, in the units of `position`. */
export function lengthOf(step) {
  if (typeof step === "number") return step;
  const counts = DURATION.exec(step).slice(1);
  return Object.values(UNITS).reduce((sum, seconds, n) => sum + seconds * (counts[n] ?? 0), 0);
}

export function span(length, clock = true) {
  if (!clock) return counted(Math.round(length), "sample");
  const fits = ([, seconds]) => length >= 2 * seconds || Math.abs(length / seconds - 1) < 0.01;
  const [word, seconds] = Object.entries(UNITS).find(fits) ?? ["second", 1];
  return counted(
    length / seconds < 10
      ? Number((length / seconds).toPrecision(2))
      : Math.round(length / seconds),
    word,
  );
}

/** How long `count` steps last. */
export const steps = (count, step) => span(count * lengthOf(step), typeof step === "string");

/** A service message with its times and durations in words. Quoted text is left alone. */
export function readable(message) {
  message = message.replaceAll(/` in the (body|query)/g, "`");
  // An example of what to type must keep its spelling.
  if (/such as|as in/.test(message)) return message;
  const parts =
    /('[^']*'|"[^"]*")|(\d{4}-\d\d-\d\dT[\d:.]+Z)|\b(P\d+D(?:T[\d.HMS]+)?|PT[\d.HMS]+)\b/g;
  return message.replace(parts, (all, quoted, time, duration) => {
    if (time) return Number.isNaN(position(time)) ? all : when(time);
    return duration && DURATION.test(duration) ? span(lengthOf(duration)) : all;
  });
}
