// Each compiler, as a function from TypeScript to JavaScript.
import { createRequire } from 'node:module';
import { transformSync } from 'esbuild';
import ts from 'typescript';

const tool = createRequire(import.meta.url);

export interface ITarget {
  isLegacy: boolean;
  format: 'esm' | 'cjs';
}

export const SERVICE_OUTPUT = JSON.stringify([
  1,
  1,
  2,
  3,
  4,
  [5],
  [6, 5],
  7,
  7,
  ['Repo:find', 'Orders:find', 'Repo:many', 'Repo:version'],
]);

export const compilers: Record<string, (source: string, target: ITarget) => string> = {
  tsc: (source, { isLegacy, format }) =>
    ts.transpile(source, {
      target: ts.ScriptTarget.ES2022,
      module: format === 'esm' ? ts.ModuleKind.ESNext : ts.ModuleKind.CommonJS,
      experimentalDecorators: isLegacy,
    }),
  esbuild: (source, { isLegacy, format }) =>
    transformSync(source, {
      loader: 'ts',
      format,
      target: 'es2022',
      tsconfigRaw: { compilerOptions: { experimentalDecorators: isLegacy } },
    }).code,
  swc: (source, { isLegacy, format }) =>
    tool('@swc/core').transformSync(source, {
      swcrc: false,
      module: { type: format === 'esm' ? 'es6' : 'commonjs' },
      jsc: {
        target: 'es2022',
        parser: { syntax: 'typescript', decorators: true },
        transform: isLegacy ? { legacyDecorator: true } : { decoratorVersion: '2022-03' },
      },
    }).code,
  babel: (source, { isLegacy, format }) =>
    tool('@babel/core').transformSync(source, {
      filename: 'source.ts',
      configFile: false,
      presets: [tool('@babel/preset-typescript')],
      plugins: [
        [tool('@babel/plugin-proposal-decorators'), { version: isLegacy ? 'legacy' : '2023-11' }],
        ...(format === 'cjs' ? [tool('@babel/plugin-transform-modules-commonjs')] : []),
      ],
    }).code,
};

export const extensionOf = ({ format }: Pick<ITarget, 'format'>) =>
  format === 'esm' ? 'mjs' : 'cjs';
