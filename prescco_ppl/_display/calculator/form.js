// Shows the answer for what the form holds.

const PRINTED_WIDTH = 680;
const CAPTIONS = {
  plain: "Centiles for patients with these details and this status. The shaded band is the expected range, and the dot is this patient.",
  visits:
    "The dots are this patient's values, and each grey bar is the range that the visits before it gave. The lines are " +
    "centiles of similar patients. They and the earlier bars use the details above, and no follow-up.",
};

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

function verdictOf(curve, outcome, centile, personal) {
  const subject = `${study.outcome.label} of ${withUnit(short(outcome), study.outcome)}`;
  const tied = lookup.recording?.step > curve.spread / 60 || lookup.recording?.isShared(outcome);
  const [share, way] = centile <= 50 ? [centile, "lower"] : [100 - centile, "higher"];
  const ties = tied ? ", counting half of those with the same value" : "";
  const others = `${frequency(share)} ${personal ? "patients with such earlier visits" : "similar patients"} have a ${way} value${ties}.`;
  const near = (bound) => Math.abs(outcome - bound) < curve.spread / 100;
  const edge = !tied && (near(curve.lower) || near(curve.upper)) ? "only just " : "";
  const [state, heading, place] =
    outcome < curve.lower ? ["atypical", "Atypically low", "below"]
    : outcome > curve.upper ? ["atypical", "Atypically high", "above"]
    : ["typical", "Typical", "within"];
  const own = { below: "Lower than expected", above: "Higher than expected", within: "As expected" }[place];
  return { state, others, heading: personal ? `${own} for this patient` : heading, sentence: `${subject} is ${edge}${place} the expected range. ${others}` };
}

const waiting = (heading, sentence) => ({ state: "waiting", heading, sentence });

function promptFor(needed, outcome) {
  const names = (test) => [...new Set(needed.filter(([, entry]) => entry[test]).map(([field]) => field.label))].join(", ");
  if (names("error")) return waiting("No result", `Check ${names("error")}.`);
  if (names("empty")) return waiting("Enter the patient", `Still needed: ${names("empty")}.`);
  const verb = outcome.error ? "Check" : "Enter";
  return waiting("The range is ready", `${verb} ${study.outcome.label} to see where this patient stands.`);
}

function showNumbers(prefix, curve, outcome, centile) {
  byId(`${prefix}lower`).value = curve ? boundText(curve.lower, curve, outcome) : "";
  byId(`${prefix}upper`).value = curve ? boundText(curve.upper, curve, outcome) : "";
  byId(`${prefix}centile`).value = Number.isNaN(centile) ? "" : fixed(clamp(centile, 0.1, 99.9), 1);
}

function showAnswer({ curve, outcome, centile, words }) {
  showNumbers("", curve, outcome, centile);
  byId("past").textContent = centile < 0.05 ? "below" : centile > 99.95 ? "above" : "";
  byId("answer").dataset.state = words.state;
  byId("verdict").textContent = words.heading;
  byId("sentence").textContent = words.sentence;
}

function showPopulation({ curve, outcome, centile, words }) {
  showNumbers("population_", curve, outcome, centile);
  byId("population").dataset.state = words.state;
  byId("population-verdict").textContent = words.others ? `${words.heading}.` : "";
  byId("population-sentence").textContent = words.others ?? "";
}

function showCautions(entries) {
  const blanks = entries.filter(([, { blank }]) => blank).map(([{ label }]) => label);
  byId("blanks").textContent = `Taken as not known: ${blanks.join(", ")}.`;
  byId("blanks").hidden = !blanks.length;
  const said = entries.flatMap(([{ label }, { error, warning = error }]) => (warning ? [`${label}: ${warning}`] : []));
  byId("cautions").replaceChildren();
  for (const text of new Set(said)) byId("cautions").appendChild(document.createElement("li")).textContent = text;
}

/** The curve from one of the page's tables, or null if the earlier visits are beyond it. */
function curveOf(table, { status, time, covariates, visits }) {
  if (!study.history || table === answers.today.population || table === answers.followed?.population) {
    return table.curve(status, time, covariates);
  }
  const derived = foretold(study.history, covariates, visits);
  return within(derived[0], study.history.served) ? table.curve(status, time, [...covariates, ...derived]) : null;
}

/** What to show from one table. `prompt` is what to say while the patient or their outcome is missing. */
function judged(table, patient, prompt, personal) {
  const { outcome } = patient;
  if (!patient.complete) return { curve: null, outcome, centile: NaN, words: prompt };
  const curve = curveOf(table, patient);
  const scored = curve && !Number.isNaN(outcome);
  const centile = scored ? curve.centile(outcome) : NaN;
  if (!curve || [curve.lower, curve.upper, scored ? centile : 0].some(Number.isNaN)) {
    return { curve: null, outcome, centile: NaN, words: waiting("No result", "This patient is outside what the page covers.") };
  }
  return { curve, outcome, centile, words: scored ? verdictOf(curve, outcome, centile, personal) : prompt };
}

/** The chart against follow-up or, for today and under history, against some other number. */
function chartOf(patient, curve) {
  const { status, covariates, time, outcome, visits } = patient;
  if (status !== "today" && !study.history) {
    return { ...sampleRuns(lookup, status, covariates, time), field: study.time, time, outcome };
  }
  const { across } = study;
  const field = across === null ? null : [study.entry, ...study.covariates][across];
  const point = [status === "today" ? time : study.entry ? NaN : 0, ...covariates];
  if (!field || point.some(Number.isNaN)) return null;
  const moved = (table, at) => {
    const [first, ...rest] = point.map((value, k) => (k === across ? at : value));
    return curveOf(table, { status: "today", time: first, covariates: rest, visits });
  };
  const { own, population = study.history ? null : own } = answers.today;
  const now = point[across];
  const [first, last] = study.history ? visitsSpan(field, [now, ...visits.map((visit) => visit.time)]) : field.served;
  const runs = population ? [spanned(first, last, now).map((at) => [at, moved(population, at)])] : [];
  const earlier = [...visits].sort((a, b) => a.time - b.time).map((visit) => ({ ...visit, curve: moved(own, visit.time) }));
  const marks = study.history ? [...earlier, { time: now, outcome, curve }] : [];
  return { runs, first, last, end: last, field, time: now, outcome, marks };
}

function update(event) {
  const status = byId("status").value;
  const timed = status === "today" ? study.entry : study.time;
  for (const field of [study.time, study.entry]) if (field) byId(field.id).parentElement.hidden = field !== timed;
  const [time, outcome, covariates] = [readTime(status), readOutcome(study.outcome), study.covariates.map(readCovariate)];
  const now = covariates[study.history?.visit]?.value;
  const rows = readVisits(now);
  const asked = [...study.covariates.map((field, k) => [field, covariates[k]]), ...(timed ? [[timed, time]] : []), ...rows.flatMap((row) => row.entries)];
  const entries = [...asked, [study.outcome, outcome]];
  for (const [field, entry] of entries) showEntry(field, entry);
  const visits = rows.filter((row) => !row.blank);
  const late = !visits.length && now > (study.history?.latestFirst ?? Infinity);
  showCautions(entries);
  byId("beyond").hidden = status === "today" || !lookup.isBeyond(time.value);

  const marks = study.marks.map(({ of, codes }) => codes.at(covariates[of].blank ? -1 : 0));
  const columns = [...covariates.map(({ value }) => value), ...marks];
  const described = Boolean(status) && ![...columns, ...visits.flatMap((visit) => [visit.time, visit.outcome])].some(Number.isNaN);
  const patient = { status, covariates: columns, time: time.value, outcome: outcome.value, visits, complete: described && !Number.isNaN(time.value) };
  const unchosen = [{ label: byId("status").labels[0].textContent }, { empty: !status }];
  const prompt = promptFor(status ? asked : [...asked.filter(([field, entry]) => field !== timed || entry.error), unchosen], outcome);
  const { own, population } = answers[status === "today" ? "today" : "followed"];
  const unserved = waiting("Earlier visits are needed", "The study's patients all had an earlier visit by this time. Add them, or go by what is typical of similar patients.");
  const answer = judged(own, { ...patient, complete: patient.complete && !late }, patient.complete && late ? unserved : prompt, visits.length > 0);
  showAnswer(answer);
  if (population) showPopulation(judged(population, patient, prompt, false));

  const chart = described ? chartOf(patient, answer.curve) : null;
  byId("figure").hidden = described && !chart;
  byId("figure").dataset.state = chart ? byId("answer").dataset.state : "empty";
  byId("chart").replaceChildren();
  if (!chart) return;
  byId("across").textContent = chart.field.unit ? `${chart.field.label} (${chart.field.unit})` : chart.field.label;
  byId("caption").textContent = CAPTIONS[study.history ? "visits" : "plain"];
  const printing = event?.type === "beforeprint" || matchMedia("print").matches;
  drawChart(byId("chart"), printing ? PRINTED_WIDTH : byId("figure").clientWidth, lookup, chart);
}

let visitsAdded = 0;

function addVisit() {
  const row = byId("visits").appendChild(byId("visit").content.firstElementChild.cloneNode(true));
  visitsAdded += 1;
  row.querySelectorAll(".field").forEach(({ children: [label, input, note] }, k) => {
    label.htmlFor = input.id = `earlier-${visitsAdded}-${k}`;
    input.setAttribute("aria-describedby", (note.id = `${input.id}-note`));
  });
  row.querySelector("button").addEventListener("click", () => {
    row.remove();
    update();
    byId("add_visit").focus();
  });
  update();
  row.querySelector("input").focus();
}

function clear() {
  byId("visits")?.replaceChildren();
  const controls = byId("patient").querySelectorAll("input, select:enabled");
  for (const control of controls) control.value = control.options?.[0].value ?? "";
  update();
  controls[0].focus();
}

if ((answers.followed ?? answers.today).population) byId("population").hidden = false;
else byId("population").remove();
byId("add_visit")?.addEventListener("click", addVisit);
for (const event of ["input", "change"]) byId("patient").addEventListener(event, update);
for (const event of ["resize", "pageshow", "beforeprint", "afterprint"]) addEventListener(event, update);
matchMedia("print").addEventListener("change", update);
byId("clear").addEventListener("click", clear);
byId("print").addEventListener("click", () => print());
update();
