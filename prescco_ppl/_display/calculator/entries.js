// Reads and checks what was typed. Its twin is reasons.py.
//
// An entry has its `field` and a `value`, which is NaN if it cannot be used. It may be `empty`, or have an `error` or
// a `warning`. A battery's score may have been `missed` at an earlier visit.
// An error is `unlike` if the value is well formed, but is not one that the study can speak for.

const NOT_KNOWN = "?";
const within = (value, [low, high]) => value >= low && value <= high;

function between([low, high], field) {
  if (low === -Infinity) return withUnit(`up to ${short(high)}`, field);
  return withUnit(high === Infinity ? `${short(low)} or more` : `${short(low)} to ${short(high)}`, field);
}

const refused = (field, error, unlike = false) => ({ field, value: NaN, error, unlike });

function readNumber(field) {
  const text = byId(field.id).value;
  if (!text.trim()) return { field, value: NaN, empty: true };
  const [value, thousands] = [parseNumber(text), asThousands(text)];
  if (Number.isNaN(value)) return refused(field, "Type only a number, such as 12.5 or 12,5.");
  if (Math.abs(thousands) <= 2 * Math.max(...[...field.study, ...field.served].map(Math.abs))) {
    return refused(field, `The comma could mean two things. Type ${thousands} or ${short(value)}.`);
  }
  return { field, value };
}

function checkRange(entry) {
  const { field, value } = entry;
  if (typeof value !== "number" || Number.isNaN(value)) return entry;
  const [inside, served] = [within(value, field.study), field.choices || within(value, field.served)];
  const outside = `Outside the study's range (${between(field.study, field)})`;
  if (served) return inside ? entry : { ...entry, warning: `${outside}, so the result is less certain.` };
  return refused(field, inside ? "Outside the values that this page covers." : `${outside}. Check the value and its unit.`, true);
}

function readValue(field) {
  const control = byId(field.id);
  const text = control.value.trim();
  if (field.optional && (!text || text === NOT_KNOWN)) return { field, value: null };
  if (!field.choices) return checkRange(readNumber(field));
  const value = field.choices[control.selectedIndex - !field.fixed] ?? NaN;
  if (text && field.known?.includes(value) === false) return refused(field, "The study had no such patient with one of these scores.", true);
  return checkRange({ field, value, empty: !text });
}

function readOutcome(field) {
  const entry = readNumber(field);
  const [{ value }, { recording, limits }] = [entry, field];
  if (Number.isNaN(value)) return entry;
  const possible = [Math.max(recording.low, limits[0]), Math.min(recording.high, limits[1])];
  if (!within(value, possible)) {
    const stated = field.strict && !within(value, [recording.low, recording.high]);
    return refused(field, `Outside the values that can be recorded (${between(possible, field)}).`, !stated);
  }
  if (value === field.filled) return refused(field, "In the study, this figure stood for a value that was not measured.", true);
  if (!within(value, field.served) || field.slips.includes(value)) {
    return refused(field, `Far outside the study's range (${between(field.study, field)}). Check the value and its unit.`, true);
  }
  const nearest = recording.tidy(value);
  if (Math.abs(nearest - value) > 1e-6 * recording.gap) {
    if (recording.listed) return refused(field, `The scale has only the values ${recording.piles.map(short).join(", ")}.`, !field.strict);
    const steps = `Values are recorded in steps of ${short(recording.step)}`;
    return field.strict ? refused(field, `${steps}.`) : { ...entry, warning: `${steps}, so this counts as ${short(nearest)}.` };
  }
  return within(value, field.study) ? entry : { ...entry, warning: `Outside the study's range (${between(field.study, field)}). Check the value and its unit.` };
}

/** Show only the fields that a status needs, and return them. */
function neededOf(fields, status) {
  const unneeded = (field) => (field.name === names.time ? !status || status === "today" : field.name === entryField?.name && status !== "today");
  for (const field of fields) byId(field.id).parentElement.hidden = unneeded(field);
  return fields.filter((field) => !unneeded(field));
}

/** Those fields that a score's fit reads, with the values that it serves. */
function usedBy({ uses }, fields) {
  return fields.filter(({ name }) => uses.has(name)).map((field) => {
    const { study, served, optional, choices } = uses.get(field.name);
    return { ...field, study, served, optional, known: choices };
  });
}

const rowOf = (status, entries, others = []) => ({ status, values: new Map([...others, ...entries.map(({ field, value }) => [field.name, value])]) });

/** A row as it would have been at another time of visit. Follow-up counts from the visit, unless the time is an age or the like. */
function movedTo({ status, values }, time) {
  const moved = new Map(values).set(names.visit, time);
  if (!names.entry) moved.set(names.time, values.get(names.time) + (values.get(names.visit) - time));
  return { status, values: moved };
}

/** An earlier visit's entries and row. Beyond its time and outcome, what is left blank follows from the present visit. */
function readVisit(score, { timed, scored, others }, present) {
  const [typed, outcome] = [readValue(...usedBy(score, [timed])), readOutcome(scored[score.place])];
  const implied = movedTo(present, typed.value).values;
  const tooLong = score.history && !names.entry && implied.get(names.time) > score.uses.get(names.time).served[1];
  const time =
    typed.value >= present.values.get(names.visit) ? refused(timed, "It must be before the present visit.")
    : tooLong ? refused(timed, "The follow-up from then is longer than this page covers.", true)
    : typed;
  const more = usedBy(score, neededOf(others, present.status)).map((field) => {
    const control = byId(field.id);
    if (control.value.trim() || [names.entry, names.time].includes(field.name)) return readValue(field);
    control.placeholder = "The same as now";
    return { field, value: implied.get(field.name) };
  });
  const entries = [time, outcome, ...more];
  if (time.empty && outcome.empty) return { entries: entries.map(({ field }) => ({ field })) };
  if (isBattery && outcome.empty) Object.assign(outcome, { empty: false, missed: true });
  const usable = [time, ...more].every(({ value }) => !Number.isNaN(value));
  return { entries, row: rowOf(present.status, entries, implied), usable };
}

/** Whether so many outcomes are far out that the others are in range only by accident. */
function inOtherUnits(fields) {
  const values = fields.map((field) => readNumber(field).value).filter(Number.isFinite);
  const [low, high] = fields[0].study;
  const beyond = (widths) => values.filter((value) => !within(value, [low - widths * (high - low), high + widths * (high - low)]));
  return new Set(beyond(3)).size >= 5 || beyond(0).length >= Math.max(10, 0.8 * values.length);
}

/** What the form holds for a score: the entries that are `asked` before any range is given, the `outcome`, and the `earlier` visits. */
function readPatient(score) {
  const status = byId("status").value;
  const asked = usedBy(score, neededOf([...covariates, timeField, entryField].filter(Boolean), status)).map(readValue);
  const scored = [score.field, ...[...earlierVisits.values()].map((fields) => fields.scored[score.place])];
  const outcome = inOtherUnits(scored) ? refused(score.field, "Many of this patient's values are outside the study's range. Check their unit.") : readOutcome(score.field);
  const row = rowOf(status, [...asked, outcome]);
  const earlier = [...earlierVisits.values()].map((fields) => readVisit(score, fields, row));
  asked.push({ field: { ...statusField, label: "whether they were followed up" }, empty: !status });
  return { row, asked, outcome, earlier };
}

function showEntry({ field, error, warning }) {
  const note = byId(`${field.id}-note`);
  note.textContent = error ?? warning ?? note.dataset.hint;
  note.parentElement.dataset.state = error ? "error" : warning ? "warning" : "";
  byId(field.id).setAttribute("aria-invalid", Boolean(error));
}
