import { ApolloServerPluginCacheControl } from '@apollo/server/plugin/cacheControl';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { describe, expect, test } from '@jest/globals';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { Controller, Get, UseGuards, type ExecutionContext } from '@nestjs/common';
import {
  Args,
  Directive,
  Field,
  InputType,
  Int,
  InterfaceType,
  ObjectType,
  Parent,
  PartialType,
  Query,
  ResolveField,
  ResolveReference,
  Resolver,
} from '@nestjs/graphql';
import { Actions, currentUser, ExposeActions, Redact } from 'nestjs-absinthe-permission';
import { start, startupError, type Setup } from '../support/app.js';
import { user } from '../support/client.js';
import type { Json } from '../support/model.js';
import { mercurius, yoga } from '../support/servers.js';

let evaluated = 0;
const mine = { ownerId: currentUser('id') };
const currentUserOf = ({ req }: Json) => req.user ?? JSON.parse(req.headers['x-user'] ?? 'null');
const options = { currentUser: currentUserOf };

@Directive('@key(fields: "id")')
@ObjectType('Note')
@ExposeActions('edit', 'pin', 'costly')
@Actions({ edit: [mine], pin: [{ $has: 'pin' }], costly: [{ $when: () => ++evaluated < 0 }] })
class NoteModel {
  @Field(() => Int) id!: number;
  ownerId!: number;
}
@InputType()
class NoteChanges extends PartialType(NoteModel, InputType) {}

const notes = [1, 2].map((id) => ({ id, ownerId: id }));
const actAs = {
  canActivate: (host: ExecutionContext) => (
    (host.getArgByIndex(2).req.user = { id: host.getArgByIndex(1).id }),
    true
  ),
};

@Resolver(() => NoteModel)
class Notes {
  @Query(() => [NoteModel]) notes(@Args('like', { nullable: true }) _: NoteChanges) {
    return notes;
  }
  @UseGuards(actAs) @Query(() => [NoteModel]) notesAs(@Args('id') _: number) {
    return notes;
  }
}
@Resolver(() => NoteModel)
class NoteReferences {
  @ResolveReference() reference(@Parent() { id }: NoteModel) {
    return notes[id - 1];
  }
}
const edits = (rows: Json[]) => rows.map(({ viewerCan }) => viewerCan.edit);

// First, since a code-first subgraph takes in every type of its process.
test('an entity of a subgraph has the field', async () => {
  const graphql = {
    driver: ApolloFederationDriver,
    autoSchemaFile: { federation: 2 },
    plugins: [ApolloServerPluginInlineTraceDisabled()],
  };
  const app = await start({ providers: [Notes, NoteReferences], options, graphql });
  const query =
    'query ($all: [_Any!]!) { _entities(representations: $all) { ... on Note { viewerCan { edit } } } }';
  const all = notes.map(({ id }) => ({ __typename: 'Note', id }));
  expect(edits((await app.ask(query, user(2), { all })).data._entities)).toEqual([false, true]);
});

describe.each([
  ['Apollo', () => ({})],
  ['Mercurius', mercurius],
  ['Mercurius with jit', () => mercurius({ jit: 1 })],
  ['Yoga', yoga],
])('on %s', (_, server: () => Setup) => {
  test("what is selected is answered, for the root field's own caller", async () => {
    const app = await start({ providers: [Notes], options, auth: false, ...server() });
    evaluated = 0;
    for (let round = 0; round < 3; round++) {
      expect(
        (await app.ask('{ notes { viewerCan { edit pin } } }', user(1, 'pin'))).data.notes,
      ).toEqual([
        { viewerCan: { edit: true, pin: true } },
        { viewerCan: { edit: false, pin: true } },
      ]);
      const { data } = await app.ask(
        '{ a: notesAs(id: 1) { viewerCan { edit } } b: notesAs(id: 2) { viewerCan { edit } } }',
      );
      expect([...edits(data.a), ...edits(data.b)]).toEqual([true, false, false, true]);
    }
    expect(edits((await app.ask('{ notes { viewerCan { edit } } }')).data.notes)).toEqual([
      false,
      false,
    ]);
    expect(evaluated).toBe(0);
    await app.ask('{ notes { viewerCan { costly } } }', user(1));
    expect(evaluated).toBe(2);
  });
});

test('the answer is private to caches, and publishes no decision', async () => {
  const decisions: unknown[] = [];
  const app = await start({
    providers: [Notes],
    options: { onDecision: (decision) => void decisions.push(decision) },
    graphql: { plugins: [ApolloServerPluginCacheControl({ defaultMaxAge: 60 })] },
  });
  const headerOf = async (query: string) => {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(`${app.url}/graphql`, {
      method: 'POST',
      headers,
      body: JSON.stringify({ query }),
    });
    return response.headers.get('cache-control');
  };
  expect(await headerOf('{ notes { id } }')).toBe('max-age=60, public');
  expect(await headerOf('{ notes { viewerCan { edit } } }')).toBe('max-age=60, private');
  expect(edits((await app.ask('{ notes { viewerCan { edit } } }', user(1))).data.notes)).toEqual([
    true,
    false,
  ]);
  expect(decisions).toEqual([]);
});

test('@Redact sends every exposed action, and not what the row says', async () => {
  @Controller()
  class NoteRoutes {
    @Redact(NoteModel) @Get('note') note() {
      return { ...notes[0], viewerCan: { pin: true } };
    }
  }
  const app = await start({ providers: [Notes], controllers: [NoteRoutes], options });
  const response = await fetch(`${app.url}/note`, {
    headers: { 'x-user': JSON.stringify(user(1)) },
  });
  expect(await response.json()).toEqual({
    id: 1,
    viewerCan: { edit: true, pin: false, costly: false },
  });
});

test("through an interface or extends, each row is answered by its own type's actions", async () => {
  @ExposeActions('edit')
  @Actions({ edit: [mine] })
  @InterfaceType({ resolveType: ({ kind }: Json) => kind })
  abstract class Owned {
    @Field(() => Int) ownerId!: number;
  }
  @ObjectType({ implements: () => Owned })
  class Page {}
  @Actions({ edit: [{ $has: 'contracts' }] })
  @ObjectType()
  class Contract extends Page {}
  @Resolver()
  class Things {
    @Query(() => [Owned]) things() {
      return ['Page', 'Contract'].flatMap((kind) => notes.map((note) => ({ ...note, kind })));
    }
  }
  const app = await start({
    providers: [Things],
    graphql: { buildSchemaOptions: { orphanedTypes: [Page, Contract] } },
  });
  const ask = async (...held: string[]) =>
    edits((await app.ask('{ things { viewerCan { edit } } }', user(1, ...held))).data.things);
  expect(await ask()).toEqual([true, false, false, false]);
  expect(await ask('contracts')).toEqual([true, false, true, false]);
});

describe('start-up stops for', () => {
  const errorOf = (type: Json, ...providers: unknown[]) => {
    @Resolver()
    class Root {
      @Query(() => type) one() {}
    }
    return startupError({ providers: [Root, ...providers] });
  };
  @Actions({ edit: [mine] })
  @ObjectType({ isAbstract: true })
  class Base {
    @Field(() => Int) ownerId!: number;
  }

  test('an unknown action', async () => {
    @ExposeActions('edti')
    @ObjectType()
    class Misspelt extends Base {}
    expect(await errorOf(Misspelt)).toContain(
      'Misspelt has no action "edti". Did you mean "edit"?',
    );
  });

  test('a viewerCan that is there already', async () => {
    @ExposeActions('edit')
    @ObjectType()
    class WithField extends Base {
      @Field() viewerCan!: string;
    }
    @ExposeActions('edit')
    @ObjectType()
    class WithResolver extends Base {}
    @Resolver(() => WithResolver)
    class Own {
      @ResolveField(() => String) viewerCan() {}
    }
    @ExposeActions('edit')
    @ObjectType()
    class Twice extends NoteModel {}
    expect(await errorOf(WithField)).toContain('WithField has a viewerCan already');
    expect(await errorOf(WithResolver, Own)).toContain('WithResolver has a viewerCan already');
    expect(await errorOf(Twice)).toContain('Twice has a viewerCan already');
  });

  test('a class that is no GraphQL type, and a name that is no field', async () => {
    @ExposeActions('edit')
    @Actions({ edit: [{}] })
    class Entity {}
    expect(await startupError({ graphql: false, options: { types: [Entity] } })).toContain(
      'Entity has no fields to add viewerCan to',
    );
    @ExposeActions('edit')
    @Resolver()
    class Misplaced {
      @Query(() => Int) one() {}
    }
    expect(await startupError({ providers: [Misplaced] })).toContain(
      '@ExposeActions stands on an object or interface type',
    );
    expect(() => ExposeActions('re-open')).toThrow('whose names can be GraphQL fields');
  });
});
