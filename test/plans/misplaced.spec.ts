import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, type Type } from '@nestjs/common';
import {
  Args,
  Field,
  InputType,
  Int,
  ObjectType,
  PickType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { SubscribeMessage } from '@nestjs/websockets';
import { PostOpPolicy, RequirePermission, RequireUser } from 'nestjs-absinthe-permission';
import { start, startupError, type Setup } from '../support/app.js';

const rule = RequirePermission('p');

function serving(type: Type) {
  @Resolver()
  class Serving {
    @Query(() => type) one() {
      return {};
    }
  }
  return Serving;
}
@Resolver()
class Open {
  @Query(() => Int) open() {
    return 1;
  }
}
@Controller()
class Routes {
  @rule @Get('route') route() {
    return 'secret';
  }
}
@rule
@Controller()
class AllRoutes {
  @Get('all') all() {
    return 'secret';
  }
}

describe('without the module', () => {
  @ObjectType()
  class Card {
    @PostOpPolicy({ requiredPermission: 'p' }) @Field({ nullable: true }) pin?: string;
  }
  @ObjectType()
  class CardCopy extends PickType(Card, ['pin']) {}
  @rule
  @ObjectType()
  class Safe {
    @Field() id!: string;
  }
  @ObjectType()
  class Plain {
    @Field() id!: string;
  }
  @InputType()
  class Grant {
    @rule @Field({ nullable: true }) role?: string;
  }
  @Resolver()
  class Root {
    @rule @Query(() => Int) secret() {}
  }
  @Resolver()
  class Granting {
    @Query(() => Int) grant(@Args('input') _input: Grant) {}
  }
  @Resolver(() => Plain)
  class Fields {
    @Query(() => Plain) plain() {}
    @rule @ResolveField(() => String) id() {}
  }

  test.each([
    ['Root.secret', Root],
    ['Card.pin', serving(Card)],
    ['Card.pin', serving(CardCopy)],
    ['Safe', serving(Safe)],
    ['Grant.role', Granting],
    ['Fields.id', Fields],
  ])('a rule on %s stops start-up', async (place, resolver) => {
    expect(await startupError({ providers: [resolver], options: false })).toMatch(
      new RegExp(`AbsinthePermissionModule is not imported.*: ${place}`),
    );
  });

  test('an app that uses none of the decorated classes starts', async () => {
    expect(
      (await (await start({ providers: [Open], options: false })).ask('{ open }')).data,
    ).toEqual({ open: 1 });
  });

  test('and without GraphQL, a decorated route stays closed', async () => {
    const { url, logs } = await start({
      controllers: [Routes, AllRoutes],
      options: false,
      graphql: false,
    });
    for (const path of ['route', 'all']) expect((await fetch(`${url}/${path}`)).status).toBe(500);
    expect(logs).toEqual(Array(2).fill(expect.stringContaining('of an app that imports it')));
  });
});

describe('with the module', () => {
  @Injectable()
  class Service {
    @rule work() {}
  }
  @Controller()
  class Helping {
    @rule helper() {}
  }
  @Injectable()
  class Gateway {
    @rule @SubscribeMessage('read') read() {}
  }
  @Resolver()
  class Helpers {
    @rule helper() {}
  }
  @Resolver()
  class Statics {
    @rule static find() {}
  }
  @Resolver()
  class Parameters {
    @Query(() => Int) find(@(rule as never as ParameterDecorator) @Args('id') _id: string) {}
  }
  @ObjectType()
  class Row {
    @Field() id!: string;
    @rule hash!: string;
  }
  @rule
  @InputType()
  class Whole {
    @Field() id!: string;
  }
  @Resolver()
  class Taking {
    @Query(() => Int) take(@Args('input') _input: Whole) {}
  }
  class Pet {
    @rule name!: string;
  }
  class PetDto {
    @rule role!: string;
  }
  @Resolver()
  class Pets {
    @Query('pet') pet(@Args('input') _input: PetDto) {}
  }
  const sdl = (typeDefs: string) => ({
    providers: [Pets],
    graphql: { autoSchemaFile: undefined, typeDefs },
  });

  test.each<[string, Setup]>([
    ['Helping.helper', { controllers: [Helping] }],
    ['Gateway.read', { providers: [Gateway] }],
    ['Service.work', { providers: [Service] }],
    ['Helpers.helper', { providers: [Helpers] }],
    ['Statics.find (static)', { providers: [Statics] }],
    ['Parameters.find (parameter 0)', { providers: [Parameters] }],
    ['Row.hash', { providers: [serving(Row)] }],
    ['Whole', { providers: [Taking] }],
    [`${Pet.name}.name`, sdl('type Pet { name: String } type Query { pet: Pet }')],
    ['PetDto.role', sdl('input Input { role: String } type Query { pet(input: Input): Int }')],
  ])('a rule on %s, where it can do nothing, stops start-up', async (place, setup) => {
    const message = await startupError({
      ...setup,
      providers: setup.graphql ? setup.providers : [Open, ...(setup.providers ?? [])],
    });
    expect(message).toContain(`- ${place}: This decorator protects nothing`);
  });

  test('unused classes are no error', async () => {
    expect((await start({ providers: [Open] })).logs).toEqual([]);
  });
});

test.each([RequireUser, RequirePermission, PostOpPolicy])(
  '%p without parentheses throws',
  (factory) => {
    const bare = factory as (...all: unknown[]) => unknown;
    expect(() => bare(Open)).toThrow('in Open lacks its parentheses');
    expect(() => bare(Open.prototype, 'open', {})).toThrow('in Open lacks its parentheses');
  },
);
