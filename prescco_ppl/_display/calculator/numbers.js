// Numbers as people type and read them.

/** The number in some text, with a point or a comma as its decimal mark; NaN if there is none. */
function parseNumber(text) {
  const plain = text.normalize("NFKC").trim().replace(/^[−–]/, "-").replace(",", ".");
  const value = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

/** What "1,250" would be if its comma set off thousands; otherwise NaN. */
function asThousands(text) {
  return /^[-+]?[1-9]\d{0,2},\d{3}$/.test(text.trim()) ? Number(text.replace(",", "")) : NaN;
}

const short = (value) => String(Number(value.toPrecision(12)));

/** The decimal places that these values were written with. */
const decimalsOf = (values) => Math.max(0, ...values.map((value) => (value.toFixed(8).replace(/0+$/, "").split(".")[1] ?? "").length));

/** The decimal places that show a change of `unit`. */
const placesFor = (unit) => clamp(Math.ceil(-Math.log10(unit) - 1e-9), 0, 20);

function fixed(value, places) {
  const text = value.toFixed(places);
  return Number(text) === 0 ? text.replace("-", "") : text;
}

/** A percentage as a count of patients. */
function frequency(share) {
  if (share < 0.1) return "Fewer than 1 in 1,000";
  return share < 0.95 ? `About ${Math.round(10 * share)} in 1,000` : `About ${Math.round(share)} in 100`;
}

/** About `count` round numbers from `low` to `high`, at least `least` apart. */
function ticks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= rough * 0.999);
  const values = [];
  for (let k = Math.ceil(low / step - 1e-9); k * step <= high + 1e-9 * step; k++) values.push(k * step);
  return values;
}
