import { ExitCode, Failure, usageError } from '../failure.js';
import { findRecord } from '../records.js';
import { showName } from '../text.js';
import type { ICommand } from './command.js';

/** Deletes even a key that is not there, since an app may hold a copy or be loading it. */
export const deleteKeys: ICommand = {
  usage: '<key>...',
  summary: 'Delete keys',
  operands: [1, Infinity],
  async run({ operands, open, answer }) {
    const { cache, view } = await open();
    const keys = [...new Set(operands)];
    // The look only serves the report: one tier's failure must not spare the others' entries.
    const isMissing = await Promise.all(
      keys.map((key) =>
        findRecord(view, key).then(
          (record) => !record || record.state === 'dead',
          () => false,
        ),
      ),
    );
    await cache.deleteItems(keys);
    await answer(
      {
        deleted: keys.filter((_, i) => !isMissing[i]),
        missing: keys.filter((_, i) => isMissing[i]),
      },
      keys.map((key, i) => `${isMissing[i] ? 'No entry' : 'Deleted'} ${showName(key)}`).join('\n'),
    );
  },
};

/** Invalidates tags. */
export const invalidate: ICommand = {
  usage: '<tag>...',
  summary: 'Drop every entry that has one of the tags',
  operands: [1, Infinity],
  async run({ operands: tags, open, answer }) {
    await (await open()).cache.invalidateTags(tags);
    await answer({ invalidated: tags }, `Invalidated ${tags.map(showName).join(', ')}`);
  },
};

/** Clears the cache or a namespace. */
export const clear: ICommand = {
  usage: '',
  summary: 'Remove every entry, nested namespaces included',
  operands: [0, 0],
  options: ['yes', 'bare'],
  async run({ options, terminal, open, answer }) {
    if (!options.yes && !terminal.isInteractive) {
      throw usageError('clear asks first, and there is no terminal to ask on. Add --yes');
    }
    const isNarrowedOrVouchedFor = options.namespace !== undefined || options.bare;
    const { cache, label } = await open(isNarrowedOrVouchedFor ? undefined : 'empty');
    if (!options.yes && !(await terminal.confirm(`Remove every entry in ${label}?`))) {
      throw new Failure('nothing was removed', ExitCode.declined);
    }
    terminal.progress('Clearing...');
    await cache.clear();
    await answer({ cleared: label }, `Cleared ${label}`);
  },
};
