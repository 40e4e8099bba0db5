// Reads the form and shows the answer. Controls are found by id, since their names are the user's own.

const PRINTED_WIDTH = 680;

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("study").textContent);
const lookup = new Lookup(study);
const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);

function between([low, high], field) {
  if (low === null) return withUnit(`up to ${short(high)}`, field);
  return withUnit(high === null ? `${short(low)} or more` : `${short(low)} to ${short(high)}`, field);
}

const within = (value, [low, high]) => value >= (low ?? -Infinity) && value <= (high ?? Infinity);

// An entry has a `value`, which is NaN if it cannot be used, and perhaps an `error` or a `warning`.
const refused = (error) => ({ value: NaN, error });

function readNumber(field) {
  const text = byId(field.id).value;
  if (!text.trim()) return { value: NaN, empty: true };
  const [value, thousands] = [parseNumber(text), asThousands(text)];
  if (Number.isNaN(value)) return refused("Type only a number, such as 12.5 or 12,5.");
  if (Math.abs(thousands) <= 2 * Math.max(...[...field.study, ...field.served].map(Math.abs))) {
    return refused(`The comma could mean two things. Type ${thousands} or ${short(value)}.`);
  }
  return { value };
}

function checkRange(field, entry, served) {
  const inside = within(entry.value, field.study);
  if (Number.isNaN(entry.value) || (inside && served)) return entry;
  if (inside) return refused("Outside the values that this page covers, so no result is given.");
  const range = between(field.study, field);
  if (served) return { ...entry, warning: `Outside the study's range (${range}), so the result is less certain.` };
  return refused(`Outside the study's range (${range}), so no result is given. Check the value and its unit.`);
}

function readCovariate(field) {
  if (field.fill !== null && !byId(field.id).value.trim()) {
    const warning = "It was never blank in the study. A typical value is used, so the range may be too narrow.";
    return { value: field.fill, blank: true, ...(field.everBlank ? {} : { warning }) };
  }
  if (field.codes) {
    const value = field.codes[byId(field.id).selectedIndex] ?? NaN;
    return checkRange(field, { value, empty: Number.isNaN(value) }, true);
  }
  const entry = readNumber(field);
  return checkRange(field, entry, within(entry.value, field.served));
}

function readTime(status) {
  const entry = readNumber(study.time);
  return checkRange(study.time, entry, lookup.serves(status, entry.value));
}

function readOutcome() {
  const field = study.outcome;
  const entry = readNumber(field);
  const { value } = entry;
  const { recording } = lookup;
  if (Number.isNaN(value)) return entry;
  if (recording && !within(value, [recording.low, recording.high])) {
    const limits = between(study.recording.limits, field);
    if (study.strict) return refused(`Outside the values that can be recorded (${limits}).`);
    return { value, warning: `Outside the study's range (${limits}). Check the value and its unit.` };
  }
  const nearest = recording ? recording.tidy(value) : value;
  if (Math.abs(nearest - value) > 1e-6 * recording?.gap) {
    const steps = recording.listed
      ? `The scale has only the values ${recording.piles.map(short).join(", ")}`
      : `Values are recorded in steps of ${short(recording.step)}`;
    if (study.strict) return refused(`${steps}.`);
    return { value: nearest, warning: `${steps}, so this counts as ${short(nearest)}.` };
  }
  if (recording?.listed || within(value, field.served)) return { value: nearest };
  return { value: nearest, warning: "Far outside the study's range. Check the value and its unit." };
}

function showEntry(field, { error, warning }) {
  const note = byId(`${field.id}-note`);
  note.textContent = error ?? warning ?? field.hint;
  note.parentElement.dataset.state = error ? "error" : warning ? "warning" : "";
  byId(field.id).setAttribute("aria-invalid", Boolean(error));
}

/** A bound to a hundredth of the range's width, and finer if the patient's value would seem to cross it. */
function boundText(bound, curve, outcome) {
  if (!Number.isFinite(bound)) return "";
  const { recording } = lookup;
  if (recording?.step) {
    const text = fixed(bound, (short(recording.step).split(".")[1] ?? "").length);
    return Number(text) === bound ? text : short(bound);
  }
  if (recording?.isShared(bound)) return short(bound);
  const whole = curve.upper - curve.lower;
  const width = Number.isFinite(whole) ? whole : curve.spread;
  const least = placesFor(Math.min(width / 100, Math.max(Math.abs(bound) / 10, width / 1e4)) || Math.abs(bound) / 100);
  const misleads = (text) => Math.sign(outcome - Number(text)) !== Math.sign(outcome - bound);
  const texts = [0, 1, 2].map((more) => fixed(bound, least + more));
  return texts.find((text) => Number.isNaN(outcome) || !misleads(text)) ?? texts[0];
}

function verdictOf(curve, outcome, centile) {
  const subject = `${study.outcome.label} of ${withUnit(short(outcome), study.outcome)}`;
  const tied = lookup.recording?.step > curve.spread / 60 || lookup.recording?.isShared(outcome);
  const [share, way] = centile <= 50 ? [centile, "lower"] : [100 - centile, "higher"];
  const ties = tied ? ", counting half of those with the same value" : "";
  const others = `${frequency(share)} similar patients have a ${way} value${ties}.`;
  const near = (bound) => Math.abs(outcome - bound) < curve.spread / 100;
  const edge = !tied && (near(curve.lower) || near(curve.upper)) ? "only just " : "";
  const [state, heading, place] =
    outcome < curve.lower ? ["atypical", "Atypically low", "below"]
    : outcome > curve.upper ? ["atypical", "Atypically high", "above"]
    : ["typical", "Typical", "within"];
  return { state, heading, sentence: `${subject} is ${edge}${place} the expected range. ${others}` };
}

const waiting = (heading, sentence) => ({ state: "waiting", heading, sentence });

function promptFor(needed, outcome) {
  const names = (test) => needed.filter(([, entry]) => entry[test]).map(([field]) => field.label).join(", ");
  if (names("error")) return waiting("No result", `Check ${names("error")}.`);
  if (names("empty")) return waiting("Enter the patient", `Still needed: ${names("empty")}.`);
  const verb = outcome.error ? "Check" : "Enter";
  return waiting("The range is ready", `${verb} ${study.outcome.label} to see where this patient stands.`);
}

function showAnswer(curve, outcome, centile, words) {
  byId("lower").value = curve ? boundText(curve.lower, curve, outcome) : "";
  byId("upper").value = curve ? boundText(curve.upper, curve, outcome) : "";
  byId("centile").value = Number.isNaN(centile) ? "" : fixed(clamp(centile, 0.1, 99.9), 1);
  byId("past").textContent = centile < 0.05 ? "below" : centile > 99.95 ? "above" : "";
  byId("answer").dataset.state = words.state;
  byId("verdict").textContent = words.heading;
  byId("sentence").textContent = words.sentence;
}

function showCautions(entries, time) {
  const blanks = entries.filter(([, { blank }]) => blank).map(([{ label }]) => label);
  byId("blanks").textContent = `Taken as not known: ${blanks.join(", ")}.`;
  byId("blanks").hidden = !blanks.length;
  byId("cautions").replaceChildren();
  for (const [{ label }, { error, warning = error }] of entries) {
    if (warning) byId("cautions").appendChild(document.createElement("li")).textContent = `${label}: ${warning}`;
  }
  byId("beyond").hidden = !lookup.isBeyond(time);
}

function update(event) {
  const status = byId("status").value;
  const [time, outcome, covariates] = [readTime(status), readOutcome(), study.covariates.map(readCovariate)];
  const needed = [...study.covariates.map((field, k) => [field, covariates[k]]), [study.time, time]];
  const entries = [...needed, [study.outcome, outcome]];
  for (const [field, entry] of entries) showEntry(field, entry);
  showCautions(entries, time.value);

  const marks = study.marks.map(({ of, codes }) => codes.at(covariates[of].blank ? -1 : 0));
  const columns = [...covariates.map(({ value }) => value), ...marks];
  const patient = { status, covariates: columns, time: time.value, outcome: outcome.value };
  const described = !patient.covariates.some(Number.isNaN);
  const curve = described && !Number.isNaN(time.value) ? lookup.curve(status, time.value, patient.covariates) : null;
  const scored = curve && !Number.isNaN(outcome.value);
  const centile = scored ? curve.centile(outcome.value) : NaN;
  if (curve && [curve.lower, curve.upper, scored ? centile : 0].some(Number.isNaN)) {
    showAnswer(null, NaN, NaN, waiting("No result", "This patient is outside what the page covers."));
  } else {
    const words = scored ? verdictOf(curve, outcome.value, centile) : promptFor(needed, outcome);
    showAnswer(curve, outcome.value, centile, words);
  }
  byId("figure").dataset.state = described ? byId("answer").dataset.state : "empty";
  const printing = event?.type === "beforeprint" || matchMedia("print").matches;
  if (described) drawChart(byId("chart"), printing ? PRINTED_WIDTH : byId("figure").clientWidth, lookup, patient);
  else byId("chart").replaceChildren();
}

function clear() {
  const controls = byId("patient").querySelectorAll("input, select:enabled");
  for (const control of controls) control.value = control.options?.[0].value ?? "";
  update();
  controls[0].focus();
}

for (const event of ["input", "change"]) byId("patient").addEventListener(event, update);
for (const event of ["resize", "pageshow", "beforeprint", "afterprint"]) addEventListener(event, update);
matchMedia("print").addEventListener("change", update);
byId("clear").addEventListener("click", clear);
byId("print").addEventListener("click", () => print());
update();
