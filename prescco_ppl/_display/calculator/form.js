// Builds the page from `study`. Controls are found by id, since their names are the user's own.

const byId = (id) => document.getElementById(id);
const copyOf = (id) => byId(id).content.firstElementChild.cloneNode(true);
const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);
const headingOf = ({ label, unit }) => (unit ? `${label} (${unit})` : label);
const listIn = (list, texts) => list.replaceChildren(...texts.map((textContent) => Object.assign(document.createElement("li"), { textContent })));

function say(id, text) {
  byId(id).textContent = text;
  byId(id).hidden = !text;
}

const PLAIN_NAMES = new Map([["since_entry", "Time since the first visit"], ["follow_up", "Follow-up time"]]);
const UNTELLING = /^((had|has)[ _.]?)?(event|status|delta|outcome|cens\w*|fail\w*|.)$|^([\d.]+|true|false|yes|no)$/i;
const labelled = (field, id) => field && { ...field, id, label: field.label || (PLAIN_NAMES.get(field.name) ?? field.name) };

/**
 * Each score has a field, and a predictor for patients who were `followed` and for those seen `today`.
 * It `uses` some of the other columns, each with the values that its own fit serves.
 */
const scores = study.outcomes.map(({ field, predictors, covariates, time, entry, side }, place) => {
  const [followed, today] = [predictors.followed, predictors.today].map((own) => own && new Predictor({ ...predictors.followed, ...own }));
  const { recording, limits, names, history } = followed ?? today;
  const uses = new Map([...covariates, time, entry].filter(Boolean).map((own) => [own.name, own]));
  const scored = { ...labelled(field, place ? `outcome-${place}` : "outcome"), recording, limits };
  return { field: scored, followed, today, uses, side, place, names, history, sign: study.signs?.[place] };
});
const isBattery = scores.length > 1;
const [{ names }] = scores;
const remembers = scores.some(({ history }) => history);
const offers = (question) => scores.every((score) => score[question]);

/** The one field for a column, which several scores may use. */
function sharedField(name, id) {
  const all = scores.flatMap(({ uses }) => uses.get(name) ?? []);
  const each = (property) => all.every((field) => field[property]);
  const choices = each("choices") ? [...new Set(all.flatMap((field) => field.choices))] : null;
  const range = [Math.min, Math.max].map((extreme, k) => extreme(...all.map((field) => field.study[k])));
  return labelled({ ...all[0], choices, study: range, optional: each("optional"), steady: each("steady") }, id);
}

const covariateNames = [...new Set(study.outcomes.flatMap((own) => own.covariates.map(({ name }) => name)))];
const covariates = covariateNames.map((name, k) => sharedField(name, `covariate-${k}`));
const timeField = sharedField(names.time, "time");
const entryField = names.entry && !covariateNames.includes(names.entry) ? sharedField(names.entry, "entry") : null;
const visitField = covariates.find(({ name }) => name === names.visit);

const statusField = {
  id: "status",
  label: "Has the patient been followed up since this visit?",
  options: [
    ...(offers("today") ? [["today", "No: it is today's or a future visit"]] : []),
    ...(offers("followed") ? [["event", "Yes, and had the event"], ["censored", "Yes, with no event so far"]] : []),
  ],
};

function eventHint() {
  const { label, name, values } = study.outcomes[0].event;
  const [telling] = [values.filter((value) => !UNTELLING.test(value)).join(" or "), UNTELLING.test(name) ? "" : name].filter(Boolean);
  if (label) return `“The event” means: ${label}.`;
  return telling ? `“The event” is what the study recorded as “${telling}”.` : "“The event” is the diagnosis or other end point that the study followed its patients for.";
}

function hintOf({ fixed, optional, choices, study: range }, first = "") {
  if (fixed) return "This page is for this value only.";
  const ranged = !choices && range.every(Number.isFinite) && `In the study: about ${short(range[0])} to ${short(range[1])}.`;
  return [first, optional && "May be left blank.", ranged].filter(Boolean).join(" ");
}

/** Add a labelled list or box for typing. A list begins with `unchosen`, unless there is nothing to choose. */
function addField(parent, field, name, hint, unchosen = field.optional ? "Not known" : "Choose") {
  const row = parent.appendChild(copyOf("field"));
  const [label, input, select, note] = row.children;
  const options = field.options ?? field.choices?.map((choice) => Array(2).fill(typeof choice === "string" ? choice : short(choice)));
  const control = options ? select : input;
  (options ? input : select).remove();
  if (options && !(options.length === 1 && (field.fixed || field.options))) select.add(new Option(unchosen, ""));
  for (const [value, text] of options ?? []) select.add(new Option(text, value));
  if (!options) input.inputMode = field.study[0] >= 0 ? "decimal" : "text";
  Object.assign(control, { id: field.id, name, disabled: Boolean(field.fixed) });
  Object.assign(label, { htmlFor: field.id, textContent: headingOf(field) });
  control.setAttribute("aria-describedby", (note.id = `${field.id}-note`));
  note.dataset.hint = hint;
  return field;
}

const earlierVisits = new Map(); // from the element of each to its fields
let visitsAdded = 0;

/** An earlier visit has its time and scores, and whatever else could differ at the visits of the study's patients. */
function addVisit() {
  const row = byId("visits").appendChild(copyOf("visit"));
  const changing = covariates.filter((field) => !field.steady && !field.fixed && field !== visitField);
  const others = remembers ? [...changing, names.entry && timeField, entryField].filter(Boolean) : [];
  const add = (field, name = `earlier_${field.name}_value`) => {
    const own = { ...field, id: `earlier-${visitsAdded}-${field.id}`, ...(field.fixed && { fixed: false, choices: null, options: null }) };
    if (field !== visitField && field.optional && field.choices) own.choices = [...field.choices, NOT_KNOWN];
    return addField(row, own, name, "", field === visitField ? "Choose" : "The same as now");
  };
  const fields = {
    timed: add(visitField, "earlier_visit"),
    scored: scores.map(({ field }) => add(field, isBattery ? undefined : "earlier_outcome")),
    others: others.map((field) => add(field)),
  };
  visitsAdded += 1;
  row.append(row.firstElementChild);
  earlierVisits.set(row, fields);
  return row;
}

function removeVisit(row) {
  row.remove();
  earlierVisits.delete(row);
}

/** Put a score's unit, and the words for its one or two bounds, into some part of the page. */
function wordRanges(part, { field, side }) {
  for (const word of part.querySelectorAll(".unit")) word.textContent = field.unit;
  for (const word of part.querySelectorAll(".before")) word.textContent = { lower: "at least", upper: "at most" }[side] ?? "";
  for (const word of part.querySelectorAll(".between")) word.hidden = side !== "both";
  for (const end of ["lower", "upper"]) for (const bound of part.querySelectorAll(`output[id$=${end}]`)) bound.hidden = ![end, "both"].includes(side);
}

function buildPage() {
  const add = (field, first, name = field.name) => addField(byId("fields"), field, name === "status" && field.choices ? "status_" : name, hintOf(field, first));
  for (const field of covariates) {
    const atEntry = visitField && field.steady && !field.choices && !field.fixed && !/first visit|entry|baseline/i.test(field.label);
    add(atEntry ? { ...field, label: `${field.label} at the first visit` } : field, field === visitField ? "For the visit that you are asking about." : "");
  }
  const needed = offers("today") ? "" : " This page needs follow-up, and cannot judge a patient seen today.";
  addField(byId("fields"), statusField, "status", offers("followed") ? eventHint() + needed : "");
  add(timeField, names.entry ? "Its value at the event, or at the last contact." : "From this visit to the event, or to the last contact.");
  if (entryField) add(entryField, "Its value at this visit.");
  for (const { field } of scores) add(field, isBattery ? "Leave it blank if it was not measured." : "Leave it blank to see only the range, as for a future visit.");
  for (const part of document.querySelectorAll(isBattery ? ".of-one" : ".of-several")) part.remove();
  if (isBattery) buildScores();
  else wordRanges(byId("answer"), scores[0]);
  if (!study.takesVisits) for (const id of ["history", "population"]) byId(id).remove();
  if (!remembers) byId("since-first").remove();

  const count = (number) => number.toLocaleString("en");
  say("title", document.title);
  say("about", study.about);
  say("adapted", study.adapted);
  say("size", `${count(study.patients)} patients${study.records === study.patients ? "" : ` (${count(study.records)} records)`}${study.adapted ? ", and were adapted to one clinic" : ""}`);
  say("left-out", `${scores.some(({ field }) => field.recording.gap) ? "up to" : "about"} ${short(100 - 100 * study.level)} in 100`);
  say("credit", study.credit);
  listIn(byId("caveats").lastElementChild, [...new Set(study.caveats)]);
  byId("caveats").hidden = !study.caveats.length;
}
