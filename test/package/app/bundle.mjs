// Usage: node bundle.mjs <bundler> <entry> <folder>. Bundles all but the absent optional peers of Nest.
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import esbuild from 'esbuild';
import webpack from 'webpack';

const [bundler, entry, folder] = process.argv.slice(2);

/** What this package imports is never excused, so that an app needs no setting for it. */
function isAbsentPeer(request, importer) {
  // @nestjs/mapped-types falls back on this path of an older version.
  if (request === 'class-transformer/storage') return true;
  const name = /^(@[^/]+\/)?\w[^/]*/.exec(request)?.[0];
  const isOurs = importer.includes('node_modules/nestjs-absinthe-permission/');
  return !!name && !isOurs && !isBuiltin(request) && !existsSync(`node_modules/${name}`);
}

if (bundler === 'webpack') {
  const config = {
    mode: 'production',
    target: 'node',
    entry,
    output: { path: folder, filename: 'main.cjs', chunkFilename: '[id].cjs' },
    optimization: { minimize: false },
    plugins: [
      new webpack.IgnorePlugin({
        checkResource: (request, from) => isAbsentPeer(request, `${from}/`),
      }),
    ],
  };
  webpack(config, (error, stats) => {
    if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'));
  });
} else {
  const setup = (build) =>
    build.onResolve({ filter: /^[@\w]/ }, ({ path, importer }) =>
      isAbsentPeer(path, importer) ? { external: true } : undefined,
    );
  await esbuild.build({
    entryPoints: [entry],
    outfile: `${folder}/main.cjs`,
    bundle: true,
    platform: 'node',
    minify: bundler === 'esbuild --minify',
    logLevel: 'error',
    plugins: [{ name: 'absent-peers', setup }],
  });
}
