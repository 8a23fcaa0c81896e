import { expect, test } from '@jest/globals';
import { Module, type Type } from '@nestjs/common';
import {
  Field,
  Int,
  InterfaceType,
  IntersectionType,
  ObjectType,
  OmitType,
  PartialType,
  PickType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { currentUser, PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';
import { user } from '../support/client.js';

const text = (name?: string) => Field(() => String, { nullable: true, name });
const hidden = (permission = 'see') =>
  PostOpPolicy({ id: { neq: currentUser('id') }, requiredPermission: permission });
const row = { id: 2, email: 'secret' };

function serving(type: Type, value: unknown = row) {
  @Resolver()
  class One {
    @Query(() => type, { nullable: true }) one() {
      return value;
    }
  }
  return One;
}

@ObjectType()
class Base {
  @Field(() => Int) id!: number;
  @hidden() @text() email?: string;
}
@ObjectType()
class Child extends Base {}
@ObjectType()
class Redeclared extends Base {
  @text() override email?: string = undefined;
}
@ObjectType()
class Renamed extends Base {
  @text('mail') override email?: string = undefined;
}
@ObjectType()
class Picked extends PickType(Base, ['email']) {}
@ObjectType()
class Partly extends PartialType(OmitType(Base, ['id'])) {}
@ObjectType()
class PickedRedeclared extends PickType(Redeclared, ['email']) {}
@ObjectType()
class RedeclaredPick extends PickType(Base, ['email']) {
  @text() override email?: string = undefined;
}
@ObjectType()
class PickedTwice extends PickType(RedeclaredPick, ['email']) {}
@ObjectType()
class Open {
  @text() email?: string;
}
@ObjectType()
class Joined extends IntersectionType(Open, Base) {}
@InterfaceType()
abstract class Contact {
  @hidden() @text() email?: string;
}
@ObjectType({ implements: () => Contact })
class Implementer {
  @text() email?: string;
}
@ObjectType()
class PickedImplementer extends PickType(Implementer, ['email']) {}
class Undecorated {
  @hidden() email?: string;
}
@ObjectType()
class OverUndecorated extends Undecorated {
  @text() override email?: string = undefined;
}
@ObjectType()
class Implicit {
  @hidden() email?: string;
  // What the Nest CLI plugin adds in place of @Field.
  static _GRAPHQL_METADATA_FACTORY() {
    return { email: { nullable: true, type: () => String } };
  }
}
@ObjectType()
class PickedImplicit extends PickType(Implicit, ['email']) {}

test.each([
  ...[
    Child,
    Redeclared,
    Picked,
    Partly,
    PickedRedeclared,
    RedeclaredPick,
    PickedTwice,
    Joined,
    Implementer,
    PickedImplementer,
    OverUndecorated,
    Implicit,
    PickedImplicit,
  ].map((type): [Type, string] => [type, 'email']),
  [Renamed, 'mail'] as [Type, string],
])("a field's rule reaches %p", async (type, field) => {
  const app = await start({ providers: [serving(type)] });
  const query = `{ one { x: ${field} } }`;
  expect((await app.ask(query, user(1))).data).toEqual({ one: { x: null } });
  expect((await app.ask(query, user(1, 'see'))).data).toEqual({ one: { x: 'secret' } });
});

test("a subclass's rule adds to its parent's, and leaves the parent alone", async () => {
  @ObjectType()
  class Stricter extends Base {
    @hidden('more') override email?: string = undefined;
  }
  const [stricter, base] = [
    await start({ providers: [serving(Stricter)] }),
    await start({ providers: [serving(Base)] }),
  ];
  for (const held of ['see', 'more'])
    expect((await stricter.ask('{ one { email } }', user(1, held))).data.one.email).toBeNull();
  expect((await base.ask('{ one { email } }', user(1, 'see'))).data.one.email).toBe('secret');
});

test("a type's rule follows extends and generics, but a mapped type is a new type", async () => {
  @hidden()
  @ObjectType()
  class Secret {
    @Field(() => Int) id!: number;
  }
  @ObjectType()
  class Sub extends Secret {}
  @ObjectType()
  class Mapped extends PickType(Secret, ['id']) {}
  function Paginated(item: Type) {
    @ObjectType({ isAbstract: true })
    abstract class Page {
      @Field(() => [item]) items!: object[];
      @RequirePermission('count') @Field(() => Int, { nullable: true }) total?: number;
    }
    return Page;
  }
  @ObjectType()
  class SecretPage extends Paginated(Secret) {}
  const one = async (type: Type, selection: string, value?: object) =>
    (
      await (
        await start({ providers: [serving(type, value)] })
      ).ask(`{ one { ${selection} } }`, user(1))
    ).data.one;
  expect(await one(Sub, 'id')).toBeNull();
  expect(await one(Mapped, 'id')).toEqual({ id: 2 });
  expect(
    await one(SecretPage, 'total items { id }', { total: 2, items: [{ id: 1 }, row] }),
  ).toEqual({ total: null, items: [{ id: 1 }] });
});

test("a resolver's rule on a field follows its model's subclasses and mapped types", async () => {
  @ObjectType()
  class Account {
    @text() email?: string;
  }
  @ObjectType()
  class Staff extends Account {}
  @ObjectType()
  class Summary extends PickType(Account, ['email']) {}
  @Resolver(() => Account)
  class Accounts {
    @Query(() => Account) account() {
      return row;
    }
    @RequirePermission('see') @ResolveField(() => String, { nullable: true }) email() {
      return 'secret';
    }
  }
  for (const type of [Staff, Summary]) {
    const app = await start({ providers: [Accounts, serving(type)] });
    expect((await app.ask('{ one { email } }', user(1))).codes).toEqual(['FORBIDDEN']);
  }
});

test('rules follow abstract base resolvers, overridden and renamed handlers', async () => {
  let runs = 0;
  function Crud(name: string) {
    @RequirePermission('base')
    @Resolver({ isAbstract: true })
    class BaseResolver {
      @RequirePermission('list') @Query(() => Int, { name: `all${name}` }) all() {
        return ++runs;
      }
      @RequirePermission('count') @Query(() => Int) count() {
        return ++runs;
      }
    }
    return BaseResolver;
  }
  @RequirePermission('child')
  @Resolver()
  class Pets extends Crud('Pets') {
    @Query(() => Int) override count() {
      return ++runs;
    }
    @Query(() => Int) own() {
      return ++runs;
    }
  }
  @Module({ providers: [Pets] })
  class PetsModule {}
  const app = await start({ imports: [PetsModule] });
  for (const [field, ...needed] of [
    ['allPets', 'base', 'child', 'list'],
    ['count', 'base', 'child', 'count'],
    ['own', 'base', 'child'],
  ]) {
    runs = 0;
    for (const lacking of needed) {
      expect(
        (await app.ask(`{ ${field} }`, user(1, ...needed.filter((each) => each !== lacking))))
          .codes,
      ).toEqual(['FORBIDDEN']);
    }
    expect((await app.ask(`{ ${field} }`, user(1, ...needed))).data).toEqual({ [field!]: 1 });
  }
});

test('a decorator that replaces the method keeps the rule', async () => {
  const wrap = (_: object, __: string, descriptor: PropertyDescriptor) => {
    const original = descriptor.value;
    descriptor.value = () => original();
  };
  @Resolver()
  class Wrapped {
    @Query(() => Int) @wrap @RequirePermission('p') wrapped() {
      return 1;
    }
  }
  expect((await (await start({ providers: [Wrapped] })).ask('{ wrapped }', user(1))).codes).toEqual(
    ['FORBIDDEN'],
  );
});

test('a class with the same type name lends none of its rules', async () => {
  @ObjectType('Base')
  class Namesake {
    @text() email?: string;
  }
  const app = await start({ providers: [serving(Namesake)] });
  expect((await app.ask('{ one { email } }')).data.one.email).toBe('secret');
});
