import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import type TypeScript from 'typescript';

export const root = fileURLToPath(new URL('../..', import.meta.url));

// jest/environment.cjs shares these between test files. Jest's stock environment does not.
const {
  sharedTypeScript = () => createRequire(import.meta.url)('typescript') as typeof TypeScript,
  sharedSourceFiles = new Map<string, TypeScript.SourceFile | undefined>(),
} = globalThis as {
  sharedTypeScript?: () => typeof TypeScript;
  sharedSourceFiles?: Map<string, TypeScript.SourceFile | undefined>;
};

/** TypeScript's complaints about some files, under the project's own settings. */
export function typeErrors(...files: string[]) {
  const ts = sharedTypeScript();
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  // Most of a program is the packages' declarations, which do not change.
  host.getSourceFile = (name, ...rest) => {
    const parse = () => getSourceFile(name, ...rest);
    if (!name.includes('/node_modules/')) return parse();
    if (!sharedSourceFiles.has(name)) sharedSourceFiles.set(name, parse());
    return sharedSourceFiles.get(name);
  };
  const program = ts.createProgram(files, options, host);
  const errors = files.flatMap((file) =>
    ts.getPreEmitDiagnostics(program, program.getSourceFile(file)),
  );
  return errors.map((error) => ts.formatDiagnostic(error, ts.createCompilerHost({})));
}

/** The first TypeScript example of a page that has some text in it. */
export function exampleIn(page: string, marker: string) {
  const examples = readFileSync(root + page, 'utf8').match(/(?<=```ts\r?\n)[^]*?(?=```)/g);
  return examples!.find((code) => code.includes(marker))!;
}
