// Module hooks that let a child process run TypeScript, and this package from its source.
import { readFileSync } from 'node:fs';
import { URL } from 'node:url';
import ts from 'typescript';

export function resolve(specifier, context, next) {
  if (specifier === 'nestjs-absinthe-permission')
    return next(new URL('../../lib/index.ts', import.meta.url).href, context);
  const isSource = specifier.startsWith('.') && context.parentURL?.endsWith('.ts');
  return next(isSource ? specifier.replace(/js$/, 'ts') : specifier, context);
}

export function load(url, context, next) {
  if (!/\.c?ts$/.test(url)) return next(url, context);
  const format = url.endsWith('.cts') ? 'commonjs' : 'module';
  const compilerOptions = {
    target: 'es2022',
    module: format === 'module' ? 'esnext' : format,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const { outputText } = ts.transpileModule(readFileSync(new URL(url), 'utf8'), {
    compilerOptions,
  });
  return { format, source: outputText, shortCircuit: true };
}
