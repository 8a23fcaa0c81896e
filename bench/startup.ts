// One cold start of an app with 100 types of 20 fields. Prints the milliseconds that it took.
import { NestFactory } from '@nestjs/core';
import { Field, ObjectType, GraphQLSchemaHost, Query, Resolver } from '@nestjs/graphql';
import { appModule, executing } from './nest.js';

const library =
  process.argv[2] === 'subject' ? await import('nestjs-absinthe-permission') : undefined;
// Nest loads these on demand; they are imports, and no part of building the app.
await Promise.all([import('@nestjs/platform-express'), import('@as-integrations/express5')]);
const imported = performance.now();

const resolvers = Array.from({ length: 100 }, (_, index) => {
  const Model = { [`Model${index}`]: class {} }[`Model${index}`]!;
  for (let count = 0; count < 20; count++) {
    const name = `field${count}`;
    Field(() => String, { nullable: true })(Model.prototype, name);
    const requiredPermission = `see${count}`;
    const rule =
      count % 2
        ? library?.RequirePermission(requiredPermission)
        : library?.PostOpPolicy({
            ownerId: { neq: library.currentUser('id') },
            requiredPermission,
          });
    rule?.(Model.prototype, name);
  }
  ObjectType()(Model);
  @Resolver()
  class Models {
    @Query(() => Model, { name: `model${index}` }) find() {
      return { ownerId: 2, field0: 'secret' };
    }
  }
  return Models;
});
const imports = library ? [library.AbsinthePermissionModule.forRoot()] : [];
const app = await NestFactory.create(appModule(resolvers, imports), { logger: ['error'] });
await app.init();
const ready = performance.now();

const { schema } = app.get(GraphQLSchemaHost);
const answer = JSON.stringify(await executing(schema, '{ model99 { field0 } }')());
if (answer !== JSON.stringify({ model99: { field0: library ? null : 'secret' } }))
  throw new Error(`Start-up: the app gave a wrong answer: ${answer}`);
console.log(JSON.stringify({ process: ready, app: ready - imported }));
await app.close();
