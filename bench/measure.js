// Installs and builds what is needed, and measures the chosen cases.
import { basename, dirname, join } from 'node:path';
import { ensureNodeModules } from '../scripts/setup.mjs';
import { BESIDE, seriesOf } from './cases/define.js';
import { importBuilt } from './contenders/tiercache.js';
import { describeMachine, withEnvironment } from './environment.js';
import { ROOT } from './paths.js';
import { seriesLines } from './report/terminal.js';
import { runRound } from './rounds.js';
import { mean, median } from './statistics.js';

const PROFILE_MS = 5000;
const DIST = join(ROOT, 'bench', 'dist');

/** The package's ES modules as it ships them. */
async function build() {
  const [tsup, { tsImport }] = await Promise.all([import('tsup'), import('tsx/esm/api')]);
  process.chdir(ROOT);
  const [forNode] = (await tsImport('../tsup.config.ts', import.meta.url)).default;
  await tsup.build({
    ...forNode,
    config: false,
    format: 'esm',
    outDir: DIST,
    clean: true,
  });
}

/** Adds the build in the folder `beside` to the cases that it can run. */
async function withOtherBuild(cases, beside) {
  const library = await importBuilt({ dist: beside });
  return cases.map((spec) =>
    spec.needsExport && !(spec.needsExport in library)
      ? spec
      : { ...spec, contenders: [...spec.contenders, BESIDE] },
  );
}

/** Returns `figures[series][contender]`, which has one figure a round. */
async function measureCase(spec, { rounds, nodeArgs, profile }) {
  const args = [...nodeArgs];
  if (profile) {
    args.push('--cpu-prof', `--cpu-prof-dir=${dirname(profile)}`);
    args.push(`--cpu-prof-name=${basename(profile)}`, '--cpu-prof-interval=250');
    spec = { ...spec, turnMs: PROFILE_MS / spec.turns, requests: spec.requests * 5 };
  }
  const samples = [];
  for (let round = 0; round < (rounds ?? spec.rounds); round++) {
    const contenders = round % 2 ? spec.contenders.toReversed() : spec.contenders;
    samples.push(await withEnvironment({ ...spec, contenders }, (it) => runRound(it, args)));
  }
  const figuresOf = ({ metric, isMean }) => {
    const ofRound = (turns) =>
      (isMean ? mean : median)(turns.map((it) => (metric ? it[metric] : it)));
    const ofContender = (name) => [name, samples.map((round) => ofRound(round.get(name)))];
    return Object.fromEntries(spec.contenders.map(ofContender));
  };
  return Object.fromEntries(seriesOf(spec).map((series) => [series.name, figuresOf(series)]));
}

/** Yields the results of each case as it ends: `{ machine, figures, failures }`. */
export async function* measure(options) {
  ensureNodeModules(join(ROOT, 'bench'), ['--ignore-scripts']);
  if (options.shouldBuild) await build();
  const { dist = DIST, beside } = options;
  const machine = await describeMachine();
  console.log(machine);
  for (const spec of beside ? await withOtherBuild(options.cases, beside) : options.cases) {
    const start = performance.now();
    let [figures, failure] = [{}, null];
    try {
      figures = await measureCase({ ...spec, dist, beside }, options);
      for (const series of seriesOf(spec)) console.log(seriesLines(series, figures[series.name]));
      console.log(`  in ${((performance.now() - start) / 1000).toFixed(1)} s`);
    } catch (error) {
      // The other cases still tell something.
      failure = error.message;
    }
    yield { machine, figures, failures: { [spec.name]: failure } };
  }
}
