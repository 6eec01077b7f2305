// A vitest reporter that notes each failure in one line, for the summary of `npm run check`.
import { appendFileSync } from 'node:fs';

/** Appends to the file that `FAILURES_FILE` names, if any. */
export default class FailureReporter {
  onTestRunEnd(modules, unhandledErrors) {
    const file = process.env.FAILURES_FILE;
    if (!file) return;
    const note = (where, errors = []) => {
      for (const { message } of errors.slice(0, 1)) {
        appendFileSync(file, `${where}: ${String(message).replace(/\s+/g, ' ').slice(0, 300)}\n`);
      }
    };
    for (const module of modules) {
      const path = module.relativeModuleId;
      for (const suite of [module, ...module.children.allSuites()]) note(path, suite.errors());
      for (const test of module.children.allTests('failed')) {
        note(`${path} > ${test.fullName}`, test.result().errors);
      }
    }
    for (const error of unhandledErrors) note(`Unhandled in ${error.VITEST_TEST_PATH}`, [error]);
  }
}
