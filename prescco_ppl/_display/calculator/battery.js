// A battery's one verdict, and its table of scores.
//
// A reading is what answer.js makes of the form for one score: its `patient`, the `present` visit and the `words`.

const WORSE = { "-1": "low is worse", 0: "either way counts", 1: "high is worse" };
const TIE = 1e-9; // a p-value that ties with the cut-off is not atypical

/** The words for all the scores that were entered, as `Battery.predict` judges them, with any `pValue` and `driver`. */
function jointVerdict(readings) {
  const taken = readings.filter(({ patient }) => !patient.outcome.empty);
  const stopped = taken.length ? taken.find(({ words }) => words.state === "waiting") : readings.find(({ present }) => !present.expected);
  if (stopped) return stopped.words;
  if (!taken.length) return waiting("The ranges are ready", "Enter one or more scores to see where this patient stands.");

  const count = Math.max(...taken.map(({ present }) => present.count));
  const laws = study.joints[taken[0].patient.row.status === "today" ? "today" : "followed"];
  const { pValue, driver } = jointly(count ? laws.all : laws.population, taken.map(({ score, present }) => ({ ...score, z: present.zScore })));
  const atypical = pValue < 1 - study.level - TIE;
  const placed = ({ present }) => placeOf(present.expected, present.outcome);
  const lead = readings[driver];
  const outside = taken.filter((reading) => reading !== lead && placed(reading) !== "within").length;
  const sentences = [
    `${atypical ? "Driven most by" : "The least reassuring is"} ${lead.score.field.label}, ${placed(lead)} its own range.`,
    outside && `${plural(outside, "other score")} ${outside === 1 ? "is" : "are"} out of range.`,
    study.takesVisits && `${count ? plural(count, "earlier visit") : "No earlier visit"} used.`,
  ];
  return {
    pValue,
    driver,
    judged: `${taken.length} of ${scores.length}`,
    state: atypical ? "atypical" : "typical",
    heading: count ? `Overall, ${atypical ? "not " : ""}as expected for this patient` : `${atypical ? "Atypical" : "Typical"} overall`,
    sentence: sentences.filter(Boolean).join(" "),
  };
}

function buildScores() {
  for (const score of scores) {
    const { id, name } = score.field;
    const row = Object.assign(byId("score-rows").appendChild(copyOf("score")), { id: `${id}-row` });
    Object.assign(row.querySelector("button"), { textContent: headingOf(score.field), value: score.place });
    row.querySelector(".hint").textContent = WORSE[score.sign];
    for (const output of row.querySelectorAll("output")) Object.assign(output, { id: `${id}-${output.name}`, name: `${name}_${output.name}` });
    wordRanges(row, score);
  }
  say("alarms", short(100 - 100 * study.level));
}

/** `detailed` is the reading that has the chart. */
function showScores(readings, { pValue, driver, judged }, detailed) {
  showNumber("p_value", pValue, (share) => frequency(100 * share).toLowerCase());
  byId("judged").value = judged ?? "";
  byId("p_value").dataset.driver = scores[driver]?.field.name ?? "";
  for (const { score, patient, present, words } of readings) {
    const row = byId(`${score.field.id}-row`);
    const place = words.others && placeOf(present.expected, present.outcome);
    showNumbers(`${score.field.id}-`, present, score.field);
    row.dataset.state = words.state;
    row.querySelector(".value").textContent = Number.isNaN(patient.outcome.value) ? "" : short(patient.outcome.value);
    row.querySelector(".place").textContent = place || (patient.outcome.empty ? "not entered" : "no verdict");
    row.querySelector("button").setAttribute("aria-pressed", score === detailed.score);
  }
  say("detailed", `More on ${detailed.score.field.label}`);
  say("own-sentence", detailed.words.sentence + detailed.used);
}
