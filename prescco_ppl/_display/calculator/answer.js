// Shows the answer for what the form holds.

const PRINTED_WIDTH = 700;
const DOUBLE_TAP = 500; // milliseconds
const UNUSED = {
  copy: "This visit was entered twice, and counts once.",
  wild: "Set aside, as too far from what was expected then. Check the value.",
  unlike: "Set aside, as unlike any in the study. Check the values.",
};

const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const spreadOf = (expected) => expected.at(1.645) - expected.at(-1.645);

/** The decimal places of all a range's numbers: enough for its width, and more if the patient's value would seem to cross a bound. */
function placesOf(expected, outcome, { recording }) {
  const bounds = [expected.lower, expected.upper].filter(Number.isFinite);
  if (recording.step || recording.listed) return decimalsOf([recording.step, ...bounds]);
  const width = bounds.length === 2 ? bounds[1] - bounds[0] : spreadOf(expected);
  const sizes = bounds.filter(Boolean).map((bound) => Math.max(Math.abs(bound), width / 1000));
  const least = Math.max(placesFor(Math.min(width / 50 || 1, ...sizes)), decimalsOf(bounds.filter((bound) => recording.isShared(bound))));
  const misleads = (places) => bounds.some((bound) => Math.sign(outcome - Number(fixed(bound, places))) !== Math.sign(outcome - bound));
  return [least, least + 1, least + 2].find((places) => Number.isNaN(outcome) || !misleads(places)) ?? least;
}

/** The element keeps the unrounded number too, for programs. */
function showNumber(id, value, text) {
  byId(id).value = Number.isFinite(value) ? text(value) : "";
  byId(id).dataset.value = Number.isFinite(value) ? value : "";
}

function showNumbers(prefix, { expected, outcome, zScore }, field) {
  const places = expected && placesOf(expected, outcome, field);
  for (const end of ["lower", "upper"]) showNumber(prefix + end, expected?.[end], (bound) => fixed(bound, places));
  showNumber(`${prefix}centile`, Number.isFinite(zScore) ? 100 * normalCdf(zScore) : NaN, (centile) => fixed(clamp(centile, 0.1, 99.9), 1));
}

const placeOf = ({ lower, upper }, outcome) => (outcome < lower ? "below" : outcome > upper ? "above" : "within");
const stateOf = (place) => (place === "within" ? "typical" : "atypical");
const EXPECTED = { below: "Lower than expected", above: "Higher than expected", within: "As expected" };
const TYPICAL_OR_NOT = { below: "Atypically low", above: "Atypically high", within: "Typical" };
const whoseOf = ({ count }) => (count ? "patients with such earlier visits" : "similar patients");

function verdictOf(visit, field) {
  const { expected, outcome, zScore, count } = visit;
  const [place, spread, centile] = [placeOf(expected, outcome), spreadOf(expected), 100 * normalCdf(zScore)];
  const tied = field.recording.step > spread / 60 || field.recording.isShared(outcome);
  const [share, way] = centile <= 50 ? [centile, "lower"] : [100 - centile, "higher"];
  const edge = !tied && [expected.lower, expected.upper].some((bound) => Math.abs(outcome - bound) < spread / 100) ? "only just " : "";
  return {
    state: stateOf(place),
    heading: count ? `${EXPECTED[place]} for this patient` : TYPICAL_OR_NOT[place],
    sentence: `${field.label} of ${withUnit(short(outcome), field)} is ${edge}${place} the expected range.`,
    others: `${frequency(share)} ${whoseOf(visit)} have a ${way} value${tied ? ", counting half of those with the same value" : ""}.`,
  };
}

const waiting = (heading, sentence) => ({ state: "waiting", heading, sentence });

/** What the form lacks before a range can be given, if anything. An earlier visit that is only unlike the study's is set aside. */
function promptFor({ asked, earlier }) {
  const before = earlier.flatMap(({ entries }) => entries).filter((entry) => !entry.unlike);
  const named = (test) => {
    const labels = [...asked.filter(test).map(({ field }) => field.label), ...before.filter(test).map(({ field }) => `an earlier visit's ${field.label}`)];
    return [...new Set(labels)].map((label, k, all) => (k < 3 || all.length === 4 ? label : `and ${all.length - 3} more`)).slice(0, 4).join(", ");
  };
  const [wrong, missing] = [named((entry) => entry.error), named((entry) => entry.empty)];
  return wrong ? waiting("No result", `Check ${wrong}.`) : missing ? waiting("Enter the patient", `Still needed: ${missing}.`) : null;
}

/** What to say of a patient who is fully described, but has no verdict. */
function withoutVerdict({ expected, outcome, zScore, late }, entry) {
  const { label } = entry.field;
  if (late) return waiting("Earlier visits are needed", "The study's patients all had an earlier visit by this time. Add them, or go by what is typical of similar patients.");
  if (!expected) return waiting("No result", `The study cannot speak for ${isBattery ? `the ${label} of ` : ""}a patient with these details. Check them for a slip.`);
  if (entry.error) return waiting("No verdict", `Check ${label}. ${entry.error}`);
  if (Number.isNaN(outcome)) return waiting("The range is ready", `Enter ${label} to see where this patient stands.`);
  return Number.isFinite(zScore) ? null : waiting("No verdict", `Check ${label}. The study's model rules out such a value.`);
}

// The earlier visits belong to the patient whose details stood in the form when those visits were typed.
let owner = null;

function identityOf(patients) {
  const values = new Map(patients.flatMap(({ row }) => [...row.values]));
  const own = covariates.filter((field) => (remembers ? field.steady : field !== visitField)).map(({ name }) => values.get(name));
  return own.some(Number.isNaN) ? null : JSON.stringify(own);
}

function isDisowned(patients, event) {
  const identity = identityOf(patients);
  if (!patients.some(({ earlier }) => earlier.some((visit) => visit.row))) owner = null;
  else if (event?.target?.closest?.("#history") || event?.type === "change") owner ??= identity;
  return owner !== null && identity !== null && identity !== owner;
}

/** The visits as the predictor judges them, with the present one last, or else the words that say why there are none. */
function judge(patient, predictor, disowned) {
  const rows = [...patient.earlier.filter(({ usable }) => usable).map(({ row }) => row), patient.row];
  const words =
    promptFor(patient) ??
    (disowned ? waiting("Is this the same patient?", "The details have changed. Keep or remove the earlier visits below.") : null) ??
    (rows.length === 1 && predictor.isUnfollowed(patient.row) ? waiting("No result", "There is almost no follow-up. For such a patient, answer that they have not been followed up.") : null);
  if (words) return { visits: [], words };
  const visits = predictor.predict(rows);
  return { visits, words: withoutVerdict(visits.at(-1), patient.outcome) ?? verdictOf(visits.at(-1), patient.outcome.field) };
}

/** Mark each earlier visit that is not used, and say how many are. */
function accountFor(earlier, visits) {
  const typed = earlier.filter(({ row, entries }) => row && !entries[1].missed);
  let [copies, aside] = [0, 0];
  for (const { row, entries } of typed) {
    const { unused } = visits.find((visit) => visit.row === row) ?? {};
    const unlike = entries.find((entry) => entry.unlike);
    if (unlike) Object.assign(unlike, { warning: `Set aside. ${unlike.error}`, error: undefined });
    else if (unused) entries[1].warning = UNUSED[unused];
    if (unused === "copy") copies += 1;
    else if (unused || unlike) aside += 1;
  }
  const { count } = visits.at(-1);
  const old = typed.length - copies - aside - count;
  const notes = [aside && `${aside} set aside`, copies && `${copies} entered twice`, old && `${old} too long ago`].filter(Boolean);
  return `${count ? plural(count, "earlier visit") : "No earlier visit"} used${notes.length ? ` (${notes.join(", ")})` : ""}.`;
}

function showCautions(present, earlier) {
  const blanks = present.filter(({ value }) => value === null).map(({ field }) => field.label);
  say("blanks", blanks.length ? `Taken as not known: ${[...new Set(blanks)].join(", ")}.` : "");
  const said = (entries, whose) => entries.flatMap(({ field, error, warning = error }) => (warning ? [`${whose}${field.label}: ${warning}`] : []));
  listIn(byId("cautions"), [...new Set([...said(present, ""), ...said(earlier, "An earlier visit's ")])]);
}

/** A second answer is shown only where it answers another question than the first. */
function showPopulation(predictor, present, field) {
  const alone = present.row && predictor.population?.predict([present.row])[0];
  const words = Number.isFinite(alone?.zScore) ? verdictOf(alone, field) : {};
  showNumbers("population_", alone || {}, field);
  byId("population").hidden = !(alone?.expected && (present.count || present.late));
  byId("population").dataset.state = words.state;
  say("population-verdict", words.heading ? `${words.heading}.` : "");
  say("population-sentence", words.others);
}

function showChange({ sinceFirst: { first, expected } = {}, outcome, zScore }, field) {
  const [places, judged] = [expected && placesOf(expected, outcome, field), Number.isFinite(zScore)];
  const signed = (change) => fixed(change, places).replace(/^(?=[\d.]*[1-9])/, "+");
  const ends = { change: judged ? outcome : NaN, expected_change: expected?.at(0), change_lower: expected?.lower, change_upper: expected?.upper };
  for (const [id, value] of Object.entries(ends)) showNumber(id, value - first?.outcome, signed);
  byId("since-first").hidden = !expected;
  if (!expected) return;
  byId("since-first").dataset.state = judged ? stateOf(placeOf(expected, outcome)) : "";
  say("change-verdict", judged ? `${EXPECTED[placeOf(expected, outcome)]}.` : "");
  say("change-start", `This goes by the first value that was used, ${withUnit(short(first.outcome), field)}, and ignores the visits between.`);
}

function showChart({ score, predictor, visits, words }, printing) {
  const chart = visits.at(-1)?.expected ? chartOf(predictor, visits) : undefined;
  byId("figure").hidden = chart === null;
  byId("figure").dataset.state = chart ? words.state : "empty";
  byId("chart").replaceChildren();
  if (!chart) return;
  say("upward", headingOf(score.field));
  say("across", headingOf(chart.field));
  say("caption", chart.caption);
  drawChart(byId("chart"), printing ? PRINTED_WIDTH : byId("figure").clientWidth, chart);
}

/** All that the page can say of one score. */
function readingOf(score, patient, disowned) {
  const predictor = patient.row.status === "today" ? score.today : score.followed;
  const { visits, words } = judge(patient, predictor, disowned);
  const present = visits.at(-1) ?? {};
  const used = study.takesVisits && present.expected ? ` ${accountFor(patient.earlier, visits)}` : "";
  return { score, patient, predictor, visits, words, present, used };
}

function showDetails({ score, predictor, present, words }) {
  const { field } = score;
  const share = `${field.recording.gap ? "at least" : "about"} ${short(100 * study.level)} in 100`;
  say("meaning", present.expected ? `The expected range holds ${share} ${whoseOf(present)}. ${words.others ?? ""}` : "");
  const far = present.expected && present.row.values.get(names.time) >= predictor.horizon;
  say("beyond", far ? `After ${withUnit(short(Number(predictor.horizon.toPrecision(4))), timeField)} of follow-up, the range no longer depends on the time or the event.` : "");
  for (const part of document.querySelectorAll(".second")) wordRanges(part, score);
  if (study.takesVisits) showPopulation(predictor, present, field);
  if (remembers) showChange(present, field);
}

let updates = 0;
let chosen = null; // the place of the score whose details the reader asked for

function update(event) {
  const patients = scores.map(readPatient);
  const disowned = isDisowned(patients, event);
  const readings = scores.map((score) => readingOf(score, patients[score.place], disowned));
  const now = patients.flatMap(({ asked, outcome }) => [...asked, outcome]);
  const before = patients.flatMap(({ earlier }) => earlier.flatMap(({ entries }) => entries));
  const gravity = ({ error, warning }) => (error ? 2 : warning ? 1 : 0); // a field that scores share shows the gravest
  [...now, ...before].sort((a, b) => gravity(a) - gravity(b)).forEach(showEntry);
  showCautions(now, before);
  if (study.takesVisits) byId("whose").hidden = !disowned;

  const words = isBattery ? jointVerdict(readings) : readings[0].words;
  const detailed = readings[chosen ?? words.driver ?? 0];
  byId("answer").dataset.state = words.state;
  say("verdict", words.heading);
  say("sentence", words.sentence + (isBattery ? "" : detailed.used));
  if (isBattery) showScores(readings, words, detailed);
  else {
    showNumbers("", detailed.present, detailed.score.field);
    const centile = 100 * normalCdf(words.others ? detailed.present.zScore : 0);
    say("past", centile < 0.05 ? "below" : centile > 99.95 ? "above" : "");
  }
  showDetails(detailed);
  say("date", `Printed on ${new Date().toLocaleDateString("en-GB", { dateStyle: "long" })}`);
  const turn = ++updates; // a program may enter many patients at once, and only the last needs a chart
  queueMicrotask(() => turn === updates && showChart(detailed, event?.type === "beforeprint" || matchMedia("print").matches));
  document.documentElement.style.scrollPaddingTop = `${byId("answer").offsetHeight + 48}px`;
}

const dropVisits = () => [...earlierVisits.keys()].forEach(removeVisit);

// Each does its work, and returns the control that is to have the focus.
const BUTTONS = {
  "#add_visit": () => addVisit().querySelector("input, select"),
  ".remove": (button) => (removeVisit(button.parentElement), byId("add_visit")),
  "#keep_visits": () => ((owner = null), byId("add_visit")),
  "#drop_visits": () => (dropVisits(), byId("add_visit")),
  "#print": (button) => (print(), button),
  ".choose": (button) => ((chosen = Number(button.value)), button),
  "#clear": () => {
    chosen = null;
    dropVisits();
    const controls = byId("fields").querySelectorAll("input, select:enabled");
    for (const control of controls) control.value = control.options?.[0].value ?? "";
    return controls[0];
  },
};

let removal = null; // the last click that removed a visit

/** Removing a visit moves another button under the finger, so the second half of a double tap is ignored. */
function press(click) {
  const selector = Object.keys(BUTTONS).find((each) => click.target.matches(each));
  const again = removal && click.timeStamp - removal.timeStamp < DOUBLE_TAP && Math.hypot(click.x - removal.x, click.y - removal.y) < 30;
  if (!selector || again) return;
  if (selector === ".remove" && click.detail) removal = click;
  const next = BUTTONS[selector](click.target);
  update(click);
  next.focus({ preventScroll: selector === ".remove" });
}

buildPage();
byId("calculator").addEventListener("click", press);
for (const event of ["input", "change"]) byId("patient").addEventListener(event, update);
for (const event of ["resize", "pageshow", "beforeprint", "afterprint"]) addEventListener(event, update);
matchMedia("print").addEventListener("change", update);
update();
