import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** TypeScript's complaints about some files, under the project's own settings. */
export function typeErrors(...files: string[]) {
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile);
  const program = ts.createProgram(
    files,
    ts.parseJsonConfigFileContent(config, ts.sys, root).options,
  );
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
