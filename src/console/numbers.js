// Numbers as engineers read them.

const PREFIXES = ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"];
const UNPREFIXED = ["", "dB", "dBm", "deg", "°C", "eV"];

/**
 * @param {number} value
 * @param {number} digits
 */
export function significant(value, digits) {
  return Number.isFinite(value) ? String(Number(value.toPrecision(digits))).replace("-", "−") : "–";
}

/**
 * The factor and the symbol in which values up to `largest` are shown.
 * @param {string} unit
 * @param {number} largest
 */
export function scaleOf(unit, largest) {
  const symbol = unit === "ohm" ? "Ω" : unit;
  if (unit === "%") return { factor: 100, symbol };
  const isPlain = UNPREFIXED.includes(unit) || unit.startsWith("1/") || !(largest > 0);
  if (isPlain || (["ohm", "V"].includes(unit) && largest >= 0.01 && largest < 1000))
    return { factor: 1, symbol };
  const thousands = Math.max(-5, Math.min(4, Math.floor(Math.log10(largest) / 3 + 1e-9)));
  return { factor: 1000 ** -thousands, symbol: PREFIXES[thousands + 5] + symbol };
}

/**
 * @param {number} value
 * @param {string} unit
 * @param {number} digits
 */
export function quantity(value, unit, digits = 4) {
  const { factor, symbol } = scaleOf(unit, Math.abs(value));
  return `${significant(value * factor, digits)} ${symbol}`.trim();
}

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.ceil(seconds);
  if (whole < 90) return `${whole} s`;
  if (whole < 3600) return `${Math.round(whole / 60)} min`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}

/**
 * In the viewer's own time zone.
 * @param {string | number} moment
 */
export function dateAndTime(moment) {
  const date = new Date(moment);
  const local = new Date(date.getTime() - 60_000 * date.getTimezoneOffset());
  return Number.isNaN(local.getTime()) ? "" : local.toISOString().slice(0, 19).replace("T", " ");
}
