import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  Args,
  ArgsType,
  Field,
  ID,
  InputType,
  Int,
  Mutation,
  ObjectType,
  PartialType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import {
  Actions,
  arg,
  currentUser,
  Fetched,
  PostOpPolicy,
  RequireAction,
  RequirePermission,
  StoredAs,
} from 'nestjs-absinthe-permission';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { start, type App } from '../../support/app.js';
import type { Json } from '../../support/model.js';
import { openPrisma, PROVIDERS } from '../../support/prisma.js';

const me = currentUser('id');
const tenant = currentUser('tenant');
const schema = {
  models: `
    model Book {
      id     String @id
      keeper Int
      bills  Bill[]
      @@map("book")
    }
    model Bill {
      tenant Int
      id     Int
      payer  Int
      amount Int
      bookId String @map("book_id")
      book   Book   @relation(fields: [bookId], references: [id])
      @@id([tenant, id])
      @@map("bill")
    }`,
  tables: [
    'CREATE TABLE book (id varchar(36) PRIMARY KEY, keeper integer)',
    `CREATE TABLE bill (tenant integer, id integer, payer integer, amount integer,
      book_id varchar(36), PRIMARY KEY (tenant, id))`,
  ],
};
const [MINE, SPARE, THEIRS] = [1, 2, 3].map((n) => `a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1${n}`);
let prisma: Json;

@Actions({ keep: [{ keeper: me }] })
@ObjectType()
class Book {
  @Field(() => ID) id!: string;
}

@Actions({
  edit: [{ payer: me, book: { $may: 'Book#keep' } }],
  file: [{ book: { $may: 'Book#keep' } }],
})
@RequirePermission('bills')
@PostOpPolicy({ amount: { gt: 100 }, requiredPermission: 'large' })
@StoredAs('Bill', { key: { tenant, id: 'id' } })
@ObjectType()
class Bill {
  @Field(() => Int) id!: number;
  @Field(() => Book) book!: Book;
}

@InputType()
class BookKey {
  @Field(() => ID) id!: string;
}
@InputType()
class BookLink {
  @Field(() => BookKey, { nullable: true }) connect?: BookKey;
  @Field(() => BookKey, { nullable: true }) create?: BookKey;
}
@InputType()
class NewBill {
  @Field(() => Int) id!: number;
  @Field(() => Int, { name: 'paidBy' }) payer!: number;
  @Field(() => Int) amount!: number;
  @Field(() => BookLink) book!: BookLink;
}
@InputType()
class BillChange extends PartialType(NewBill) {
  @Field(() => Int, { nullable: true }) tenant?: number;
}
@InputType()
class Filing {
  @Field(() => Int) id!: number;
  @RequireAction('Bill#edit', { inputKey: 'id' })
  @Field(() => Int, { nullable: true })
  amount?: number;
}
@ArgsType()
class UpdateArgs {
  @Field(() => Int) id!: number;
  @Field(() => BillChange, { name: 'set' }) data!: BillChange;
}
@ArgsType()
class HandArgs {
  @Field(() => Int) id!: number;
  @Field(() => Int, { name: 'to' }) payer!: number;
}

const inCents = { transform: (input: Json) => ({ ...input, amount: input.amount * 100 }) };
const inWholes = { transform: (input: Json) => ({ ...input, amount: input.amount / 100 }) };
const inPlace = { transform: (input: Json) => Object.assign(input, { payer: 2 }) };
const changes = { inputKey: 'input.id', changes: 'input' };

@Resolver()
class Bills {
  @RequirePermission('bills')
  @Query(() => Bill, { nullable: true })
  bill() {
    return null;
  }

  @RequireAction('Bill#edit', { creates: ['input', { tenant }] })
  @Mutation(() => Int, { nullable: true })
  create(@Args('input') _input: NewBill) {
    return 1;
  }

  @RequireAction('Bill#edit', { creates: 'inputs' })
  @Mutation(() => Int, { nullable: true })
  createAll(@Args('inputs', { type: () => [BillChange] }) _inputs: BillChange[]) {
    return 1;
  }

  @RequireAction('Bill#edit', { changes: 'set' })
  @Mutation(() => Int, { nullable: true })
  update(@Args() _args: UpdateArgs, @Fetched('Bill') bill: Json) {
    return bill.amount;
  }

  @RequireAction('Bill#edit', { changes: { payer: arg('to') }, afterwards: 'Bill#file' })
  @Mutation(() => Int, { nullable: true })
  async hand(@Args() args: HandArgs) {
    // Before version 14, Nest hands a renamed argument over under its name in the schema.
    const { id, payer = (args as Json).to } = args;
    return (await prisma.bill.updateMany({ where: { tenant: 1, id }, data: { payer } })).count;
  }

  @RequireAction('Bill#edit', changes)
  @Mutation(() => Int, { nullable: true })
  cents(@Args('input', inCents) input: BillChange) {
    return input.amount;
  }

  @RequireAction('Bill#edit', { ...changes, afterPipes: true })
  @Mutation(() => Int, { nullable: true })
  wholes(@Args('input', inWholes) input: BillChange) {
    return input.amount;
  }

  @RequireAction('Bill#edit', changes)
  @Mutation(() => Int, { nullable: true })
  reassigned(@Args('input', inPlace) _input: BillChange) {
    return 1;
  }

  @RequireAction('Bill#file', { inputKey: 'inputs.id' })
  @Mutation(() => Int, { nullable: true })
  file(@Args('inputs', { type: () => [Filing] }) inputs: Filing[]) {
    return inputs.length;
  }
}

const ann = { id: 1, tenant: 1, permissions: ['bills'] };
const answer = async (app: App, call: string, user: object = ann) => {
  const { data, codes } = await app.ask(`mutation { answer: ${call} }`, { ...user });
  expect(codes).toEqual(data?.answer === null ? ['FORBIDDEN'] : []);
  return data.answer;
};
const into = (id?: string) => `book: { connect: { id: "${id}" } }`;
const newBill = (id: number, amount = 5, book = into(MINE)) =>
  `{ id: ${id}, paidBy: 1, amount: ${amount}, ${book} }`;

describe.each(PROVIDERS)('with Prisma on %s', (provider) => {
  let app: App;
  let close: () => Promise<void>;
  beforeAll(async () => {
    ({ prisma, close } = await openPrisma(provider, {}, schema));
    await prisma.book.createMany({
      data: [MINE, SPARE, THEIRS].map((id) => ({ id, keeper: id === THEIRS ? 2 : 1 })),
    });
    const bills = [{ id: 1 }, { id: 2, payer: 2 }, { id: 3 }, { id: 7, tenant: 2 }];
    await prisma.bill.createMany({
      data: bills.map((each) => ({ tenant: 1, payer: 1, amount: 10, bookId: MINE, ...each })),
    });
    const options = { fetchers: prismaFetchers(prisma), denyByDefault: true };
    app = await start({ providers: [Bills], options });
  });
  afterAll(() => close());

  test.each([
    ['@Fetched gives the unchanged record', 'update(id: 1, set: { amount: 20 })', 10],
    ['a renamed field goes by its property', 'update(id: 1, set: { paidBy: 2 })', null],
    ['a connect is followed', `update(id: 1, set: { ${into(SPARE)} })`, 10],
    ['a connect to a foreign book', `update(id: 1, set: { ${into(THEIRS)} })`, null],
    ['a nested create', `update(id: 1, set: { book: { create: { id: "${MINE}" } } })`, null],
    ["the type's policy holds after a change", 'update(id: 1, set: { amount: 101 })', null],
    ["another tenant's record", 'update(id: 7, set: { amount: 20 })', null],
    ['a move to another tenant', 'update(id: 1, set: { tenant: 2 })', null],
    ['a move to no tenant', 'update(id: 1, set: { tenant: null })', null],
    ['the same tenant again', 'update(id: 1, set: { tenant: 1 })', 10],
    ['a change to a taken key', 'update(id: 1, set: { id: 2 })', null],
    ['a create', `create(input: ${newBill(9)})`, 1],
    ['a create in a foreign book', `create(input: ${newBill(9, 5, into(THEIRS))})`, null],
    ['a create with a taken key', `create(input: ${newBill(2)})`, null],
    ['a key that only another tenant has', `create(input: ${newBill(7)})`, 1],
    ["the type's policy holds for a create", `create(input: ${newBill(9, 101)})`, null],
    ['several creates', `createAll(inputs: [${newBill(8)}, ${newBill(9)}])`, 1],
    ['two creates with one key', `createAll(inputs: [${newBill(9)}, ${newBill(9)}])`, null],
    ['a taken key, its tenant left out', `createAll(inputs: [${newBill(2)}])`, null],
    [
      'a create in another tenant',
      `createAll(inputs: [${newBill(9, 5, `tenant: 2, ${into(MINE)}`)}])`,
      null,
    ],
    ['a pipe that stays within the rule', 'cents(input: { id: 1, amount: 1 })', 100],
    ['a pipe that leaves it', 'cents(input: { id: 1, amount: 2 })', null],
    ['a pipe that changes its input in place', 'reassigned(input: { id: 1 })', null],
    ['afterPipes ignores what was sent', 'wholes(input: { id: 1, amount: 500 })', 5],
    ['afterPipes judges what the pipe gave', 'wholes(input: { id: 1, amount: 50000 })', null],
    [
      'a guarded field goes with its own sibling',
      'file(inputs: [{ id: 1, amount: 1 }, { id: 2 }])',
      2,
    ],
    ['a guarded field on the other item', 'file(inputs: [{ id: 1 }, { id: 2, amount: 1 }])', null],
  ])('%s', async (_, call, expected) => {
    expect([await answer(app, call), app.logs]).toEqual([expected, []]);
  });

  test("a create needs the type's permission, and its policy's lifts that policy", async () => {
    const holding = (...permissions: string[]) =>
      answer(app, `create(input: ${newBill(9, 101)})`, { ...ann, permissions });
    expect([await holding('large'), await holding('large', 'bills')]).toEqual([null, 1]);
  });

  test('a second root field is judged on what the first stored', async () => {
    const { data } = await app.ask(
      'mutation { first: hand(id: 3, to: 2) second: update(id: 3, set: { paidBy: 1 }) }',
      ann,
    );
    expect(data).toEqual({ first: 1, second: null });
  });

  test('the audit says what is judged', () => {
    const { protected: entries, uncheckedWrites } = app.service.audit();
    const sentence = (name: string) =>
      entries.find(({ coordinate }) => coordinate === `Mutation.${name}`)?.rules[0]?.when;
    expect(sentence('create')).toContain(
      'Bill#edit is allowed on a new record with argument input',
    );
    expect(sentence('update')).toContain('Bill#edit is allowed once it is changed by argument set');
    expect(sentence('hand')).toContain('Bill#file is allowed once it is changed by payer');
    expect(uncheckedWrites).toBeUndefined();
  });
});

describe('with a fetch function that gives instances of a class', () => {
  class Stored {
    constructor(
      readonly id: number,
      readonly used: number,
      readonly label: string,
    ) {}
    keeperId = 1;
    roomId = 1;
    room = { id: 1, isOpen: true };
    get isReachable() {
      return this.room?.isOpen;
    }
    get isFull() {
      return this.used >= 10;
    }
  }

  @Actions({
    fill: [{ isFull: false }],
    keep: [{ keeperId: me }],
    reach: [{ isReachable: true }],
    enter: [{ $when: ({ value }: Json) => value.room?.isOpen === true }],
    stock: [{ $when: ({ value }: Json) => value.used === 3 }],
    label: [{ $when: ({ value }: Json) => value.label.length < 4 }],
  })
  @ObjectType()
  class Shelf {
    @Field(() => Int) used!: number;
  }

  @Resolver()
  class Shelves {
    @Query(() => Shelf, { nullable: true })
    shelf() {
      return null;
    }

    @RequireAction('Shelf#fill', { changes: { used: arg('used') } })
    @Mutation(() => Int, { nullable: true })
    fill(@Args('id') _id: number, @Args('used') _used: number, @Fetched('Shelf') shelf: Stored) {
      return shelf.used;
    }

    @RequireAction('Shelf#label', { changes: { label: arg('label') } })
    @Mutation(() => Int, { nullable: true })
    label(@Args('id') _id: number, @Args('label') _label: string) {
      return 1;
    }

    @RequireAction('Shelf#label', { creates: { label: arg('label') } })
    @Mutation(() => Int, { nullable: true })
    add(@Args('label') _label: string) {
      return 1;
    }
  }

  let app: App;
  beforeAll(async () => {
    const shelf = Object.freeze(new Stored(1, 3, 'a'));
    const fetchers = {
      Shelf: ({ value }: Json) => [shelf, { ...shelf, id: 2 }].find(({ id }) => id === value),
    };
    app = await start({ providers: [Shelves], options: { fetchers } });
  });

  test.each([
    ['fill(id: 1, used: 9)', 3],
    ['fill(id: 1, used: 10)', null],
    ['label(id: 1, label: "abc")', 1],
    ['label(id: 1, label: "abcd")', null],
    ['add(label: "abc")', 1],
    ['add(label: "abcd")', null],
  ])('a getter and $when see the new values: %s', async (call, expected) => {
    expect([await answer(app, call), app.logs]).toEqual([expected, []]);
  });

  test('a created key does not hide a relation that says otherwise', async () => {
    const can = (id: number) =>
      app.service.can({ user: ann }, 'Shelf#keep', { creates: { keeperId: 1, keeper: { id } } });
    expect([await can(1), await can(2)]).toEqual([true, false]);
  });

  describe.each([1, 2])('shelf %i, of which the second is a plain object', (key) => {
    test.each([
      ['keep', { keeper: { id: 1 } }, true],
      ['keep', { keeper: { id: 2 } }, false],
      ['keep', { keeper: { connect: { id: 2 } } }, false],
      ['keep', { keeper: null }, false],
      ['stock', { label: 'b' }, true],
      ['enter', { roomId: 1 }, true],
      ['enter', { roomId: 2 }, false],
      ['reach', { roomId: 1 }, key === 1],
      ['reach', { roomId: 2 }, false],
    ])('a relation and its key change together: %s %j', async (name, changes, allowed) => {
      const can = await app.service.can({ user: ann }, `Shelf#${name}`, { key, changes });
      expect([can, app.logs.filter((line) => line.includes('changes the key'))]).toEqual([
        allowed,
        [],
      ]);
    });
  });
});
