import { describe, expect, test } from '@jest/globals';
import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Injectable,
  Scope,
  SerializeOptions,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR, Reflector } from '@nestjs/core';
import { Field, Int, Mutation, ObjectType, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { Subscription } from '@nestjs/graphql';
import { Exclude, instanceToPlain, plainToInstance, Transform, Type } from 'class-transformer';
import { currentUser, PostOpPolicy } from 'nestjs-absinthe-permission';
import { start, startupError, type Setup } from '../support/app.js';
import { until, user } from '../support/client.js';

@PostOpPolicy({ state: 'DRAFT', requiredPermission: 'drafts' })
@ObjectType()
class Story {
  @Field(() => Int) id!: number;
  @Transform(({ value }) => value.toLowerCase()) @Field(() => String) state!: string;
  @Exclude() ownerId!: number;
  @PostOpPolicy({
    parentContext: { ownerId: { neq: currentUser('id') } },
    requiredPermission: 'notes',
  })
  @Field(() => String, { nullable: true })
  note?: string;
}
@ObjectType()
class StoryEdge {
  @Field(() => Story) node!: Story;
}
@ObjectType()
class Shelf {
  @Type(() => Story) @Field(() => [Story]) stories!: Story[];
  @Field(() => [Story]) lazy!: Promise<Story[]>;
  @Field(() => [StoryEdge]) edges!: StoryEdge[];
  @Field(() => Story, { nullable: true }) draft?: Story;
}

const rows = () => [
  { id: 1, state: 'DRAFT', ownerId: 1, note: 'a' },
  { id: 2, state: 'LIVE', ownerId: 1, note: 'b' },
  { id: 3, state: 'LIVE', ownerId: 2, note: 'c' },
];
const stories = () => rows().map((row) => Object.assign(new Story(), row));
const shelf = () => ({
  stories: stories(),
  lazy: Promise.resolve(stories()),
  edges: stories().map((node) => ({ node })),
  draft: stories()[0],
});
const FIELDS = '{ id state note }';
const visible = [
  { id: 2, state: 'live', note: 'b' },
  { id: 3, state: 'live', note: null },
];
const none = () => undefined;
const globally = (useClass: unknown = ClassSerializerInterceptor) => ({
  provide: APP_INTERCEPTOR,
  useClass,
});

function library(onClass: ClassDecorator = none, onMethod: MethodDecorator = none) {
  @onClass
  @Resolver(() => Shelf)
  class Library {
    @onMethod @Query(() => [Story]) stories() {
      return stories();
    }
    @onMethod @Query(() => Shelf) shelf() {
      return shelf();
    }
    @onMethod @Mutation(() => Shelf) tidy() {
      return shelf();
    }
    @onMethod @ResolveField(() => [Story]) related() {
      return stories();
    }
  }
  return Library;
}

class OwnCopy extends ClassSerializerInterceptor {
  override transformToPlain(value: object) {
    return { ...instanceToPlain(value) };
  }
}
@Injectable({ scope: Scope.REQUEST })
class PerRequest extends ClassSerializerInterceptor {}
const byClass = UseInterceptors(ClassSerializerInterceptor);
const instance = () => new ClassSerializerInterceptor(new Reflector());

describe.each<[string, () => Setup]>([
  [
    'useGlobalInterceptors',
    () => ({ providers: [library()], before: (app) => app.useGlobalInterceptors(instance()) }),
  ],
  ['APP_INTERCEPTOR', () => ({ providers: [library(), globally()] })],
  ['a request-scoped subclass', () => ({ providers: [library(), globally(PerRequest)] })],
  ['a class', () => ({ providers: [library(byClass)] })],
  ['a method', () => ({ providers: [library(none, UseInterceptors(instance()))] })],
  ['a subclass that copies', () => ({ providers: [library(UseInterceptors(OwnCopy))] })],
  ['two serializers', () => ({ providers: [library(byClass), globally()] })],
])('with a serializer from %s', (_, setup) => {
  test('rules judge what the handler returned', async () => {
    const app = await start({ ...setup(), graphql: { fieldResolverEnhancers: ['interceptors'] } });
    const reply = await app.ask(
      `{ stories ${FIELDS} shelf { stories ${FIELDS} lazy ${FIELDS} related ${FIELDS}
         edges { node ${FIELDS} } draft { id } } }`,
      user(1),
    );
    expect(reply.errors).toEqual([]);
    expect(reply.data).toEqual({
      stories: visible,
      shelf: {
        stories: visible,
        lazy: visible,
        related: visible,
        edges: visible.map((node) => ({ node })),
        draft: null,
      },
    });
    const payload = (...held: string[]) =>
      app.ask('mutation { tidy { draft { state } } }', user(1, ...held));
    expect((await payload()).data.tidy.draft).toBeNull();
    expect((await payload('drafts')).data.tidy.draft).toEqual({ state: 'draft' });
  });
});

test('@SerializeOptions({ type }) leaves rules the plain rows', async () => {
  @byClass
  @Resolver()
  class Plain {
    @SerializeOptions({ type: Story }) @Query(() => [Story]) stories() {
      return rows();
    }
    @SerializeOptions({ type: Shelf }) @Query(() => Shelf) shelf() {
      return { stories: rows() };
    }
  }
  const app = await start({ providers: [Plain] });
  const { data } = await app.ask(`{ stories ${FIELDS} shelf { stories ${FIELDS} } }`, user(1));
  expect(data).toEqual({ stories: visible, shelf: { stories: visible } });
});

test('a copy that the handler makes itself is what it returned', async () => {
  @byClass
  @Resolver()
  class Mapping {
    @Query(() => [Story]) stories() {
      return plainToInstance(Story, rows());
    }
  }
  const app = await start({ providers: [Mapping] });
  expect((await app.ask('{ stories { id } }', user(1))).data.stories).toHaveLength(3);
});

test('rules hold on a serialized field of an event', async () => {
  @Resolver(() => Shelf)
  class Feed {
    @Query(() => Int) ping() {
      return 1;
    }
    @Subscription(() => Shelf) async *shelved() {
      yield { shelved: {} };
    }
    @byClass @ResolveField(() => [Story]) related() {
      return stories();
    }
  }
  const graphql = {
    subscriptions: { 'graphql-ws': true },
    fieldResolverEnhancers: ['interceptors'],
  };
  const app = await start({ providers: [Feed], graphql });
  const stream = app.subscribe(`subscription { shelved { related ${FIELDS} } }`, user(1));
  await until(() => stream.ended);
  await stream.close();
  expect(stream.replies.map(({ data }) => data)).toEqual([{ shelved: { related: visible } }]);
});

describe('a @Transform that replaces what a rule reads', () => {
  const lowered = Transform(({ value }) => value.map((each: Story) => ({ ...each, state: 'x' })));
  @ObjectType()
  class Box {
    @lowered @Field(() => [Story]) stories!: Story[];
    @Transform(({ value }) => value, { toClassOnly: true }) @Field(() => Story) top!: Story;
  }
  @Resolver()
  class Boxes {
    @Query(() => Box) box() {
      return Object.assign(new Box(), { stories: stories() });
    }
  }

  test('stops start-up, and is named', async () => {
    const message = await startupError({ providers: [Boxes, globally()] });
    expect(message).toMatch(/found 1 problem:\s+- Box\.stories: Under ClassSerializerInterceptor/);
  });

  test.each([
    ['there is no serializer', () => []],
    ['the serializer is on other handlers', () => [library(byClass)]],
  ])('is harmless if %s', async (_, others) => {
    const app = await start({ providers: [Boxes, ...others()] });
    const { data } = await app.ask('{ box { stories { state } } }', user(1));
    expect(data.box.stories).toEqual([{ state: 'LIVE' }, { state: 'LIVE' }]);
  });

  test('fails the check where start-up cannot see its class', async () => {
    class ShelfEntity {
      @lowered stories = stories();
      @Transform(async ({ value }) => structuredClone(await value)) lazy = stories();
    }
    @byClass
    @Resolver()
    class Entities {
      @Query(() => Shelf) shelf() {
        return new ShelfEntity();
      }
    }
    const app = await start({ providers: [Entities] });
    for (const field of ['stories', 'lazy']) {
      const reply = await app.ask(`{ shelf { ${field} { id } } }`, user(1));
      expect(reply.data).toBeNull();
      expect(reply.text).not.toContain('ShelfEntity');
      expect(app.logs.join()).toContain(`the @Transform on ShelfEntity.${field}`);
    }
  });
});

test('a subclass that copies rows by hand fails the check', async () => {
  class ByHand extends ClassSerializerInterceptor {
    override serialize(list: Story[]) {
      return list.map((each) => ({ ...each, state: 'x' }));
    }
  }
  const app = await start({ providers: [library(UseInterceptors(ByHand))] });
  expect((await app.ask('{ stories { id } }', user(1))).data).toBeNull();
  expect(app.logs.join()).toContain('an object that ByHand made');
});

describe('a subclass leaves alone an object that GraphQL serves too', () => {
  function sharing(story: Story) {
    @Resolver()
    class Shared {
      @Query(() => Story) story() {
        return story;
      }
    }
    return Shared;
  }

  test('if it adds the object to the answer of a REST route', async () => {
    const story = stories()[1]!;
    class Envelope extends ClassSerializerInterceptor {
      override transformToPlain(data: object) {
        return { data, featured: story };
      }
    }
    @Controller()
    class Route {
      @UseInterceptors(Envelope) @Get() get() {
        return { ok: true };
      }
    }
    const app = await start({ providers: [sharing(story)], controllers: [Route] });
    expect(await (await fetch(app.url)).json()).toEqual({ data: { ok: true }, featured: story });
    expect((await app.ask('{ story { note } }', user(1))).data).toEqual({ story: { note: 'b' } });
  });

  test("if its shallow copy of a handler's result holds the object", async () => {
    const story = stories()[1]!;
    class Shallow extends ClassSerializerInterceptor {
      override transformToPlain(value: object) {
        return { ...value };
      }
    }
    @Resolver()
    class Shelves {
      @UseInterceptors(Shallow) @Query(() => Shelf) shelf() {
        return { stories: [stories()[0], story] };
      }
    }
    const app = await start({ providers: [sharing(story), Shelves] });
    const { data } = await app.ask('{ shelf { stories { id } } }', user(1));
    expect(data).toEqual({ shelf: { stories: [{ id: 2 }] } });
    expect((await app.ask('{ story { note } }', user(1))).data).toEqual({ story: { note: 'b' } });
  });
});

test('another transformerPackage stops start-up', async () => {
  const transformerPackage = { classToPlain: structuredClone } as never;
  const foreign = new ClassSerializerInterceptor(new Reflector(), { transformerPackage });
  const message = await startupError({ providers: [library(UseInterceptors(foreign))] });
  expect(message).toContain('transformerPackage is another package');
});
