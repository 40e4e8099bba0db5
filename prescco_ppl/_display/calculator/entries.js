// Reads and checks what was typed. Controls are found by id, since their names are the user's own.

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("study").textContent);
const mapped = (object, change) => Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
const answers = mapped(study.answers, (tables) => mapped(tables, (table) => new Lookup(table)));
const lookup = (answers.followed ?? answers.today).own;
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
    return field.everBlank ? { value: field.fill, blank: true } : { value: NaN, empty: true };
  }
  if (field.codes) {
    const value = field.codes[byId(field.id).selectedIndex] ?? NaN;
    return checkRange(field, { value, empty: Number.isNaN(value) }, true);
  }
  const entry = readNumber(field);
  return checkRange(field, entry, within(entry.value, field.served));
}

/** The follow-up time or, for a patient seen today, the entry. If neither is needed, it is 0. */
function readTime(status) {
  if (status === "today") return study.entry ? readCovariate(study.entry) : { value: 0 };
  const entry = readNumber(study.time);
  return checkRange(study.time, entry, (status ? [status] : ["event", "censored"]).some((one) => lookup.serves(one, entry.value)));
}

function readOutcome(field) {
  const entry = readNumber(field);
  const { value } = entry;
  const { recording } = lookup;
  if (Number.isNaN(value)) return entry;
  const [low, high] = [Math.max(recording?.low ?? -Infinity, lookup.limits[0]), Math.min(recording?.high ?? Infinity, lookup.limits[1])];
  if (!within(value, [low, high])) {
    return refused(`Outside the values that can be recorded (${between([low, high].map((end) => (Number.isFinite(end) ? end : null)), field)}).`);
  }
  if (!within(value, field.served) || study.slips.includes(value)) {
    return refused(`Far outside the study's range (${between(field.study, field)}). Check the value and its unit.`);
  }
  const nearest = recording ? recording.tidy(value) : value;
  if (Math.abs(nearest - value) > 1e-6 * recording?.gap) {
    const steps = recording.listed
      ? `The scale has only the values ${recording.piles.map(short).join(", ")}`
      : `Values are recorded in steps of ${short(recording.step)}`;
    if (study.strict || recording.listed) return refused(`${steps}.`);
    return { value: nearest, warning: `${steps}, so this counts as ${short(nearest)}.` };
  }
  return { value: nearest };
}

/** The two fields of each earlier visit, with what they hold. A pair that is left blank needs nothing. */
function readVisits(now) {
  return [...document.querySelectorAll("#visits .visit")].map((row) => {
    const fields = [study.covariates[study.history.visit], study.outcome].map((field, k) => ({
      ...field,
      id: row.querySelectorAll("input")[k].id,
      label: `an earlier visit's ${field.label}`,
      hint: "",
    }));
    const [typed, outcome] = [readNumber(fields[0]), readOutcome(fields[1])];
    const time = typed.value >= now ? refused("It must be before this visit.") : checkRange(fields[0], typed, within(typed.value, fields[0].served));
    const entries = [time, outcome].map((entry, k) => [fields[k], { ...entry, empty: entry.empty && !(time.empty && outcome.empty) }]);
    return { entries, blank: time.empty && outcome.empty, time: time.value, outcome: Number.isNaN(outcome.value) ? NaN : readNumber(fields[1]).value };
  });
}

function showEntry(field, { error, warning }) {
  const note = byId(`${field.id}-note`);
  note.textContent = error ?? warning ?? field.hint;
  note.parentElement.dataset.state = error ? "error" : warning ? "warning" : "";
  byId(field.id).setAttribute("aria-invalid", Boolean(error));
}
