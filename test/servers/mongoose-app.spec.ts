// A code-first app on @nestjs/mongoose.
import 'reflect-metadata';
import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Body, Controller, Module, Post as HttpPost } from '@nestjs/common';
import {
  Args,
  Field,
  ID,
  InputType,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
  Context,
} from '@nestjs/graphql';
import {
  getConnectionToken,
  InjectModel,
  MongooseModule,
  Prop,
  Schema,
  SchemaFactory,
} from '@nestjs/mongoose';
import mongoose from 'mongoose';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
  Fetched,
  RequireAction,
  StoredAs,
} from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { start, type App } from '../support/app.js';
import type { Json } from '../support/model.js';
import { emptyMongoDb } from '../support/mongodb.js';

const { ObjectId } = mongoose.Schema.Types;
const idOf = (name: string) => Buffer.from(name.padEnd(12, 'z')).toString('hex');
const [ann, bob, eve] = ['ann', 'bob', 'eve'].map((name) => ({ id: idOf(name) })) as Json[];
const me = currentUser('id');

@Schema()
class Person {
  @Prop(String) name!: string;
}

@Schema({ _id: false })
class Seat {
  @Prop({ type: ObjectId, ref: 'Person' }) person!: unknown;
  @Prop({ type: String, default: 'writer' }) role!: string;
}

@Schema()
@ObjectType()
@Actions({
  write: [{ seats: { $some: { person: me, role: 'writer' } } }, { parent: { $may: 'Blog#write' } }],
})
@StoredAs('Blog', { key: 'slug' })
class Blog {
  @Prop({ type: String, unique: true }) @Field(() => String) slug!: string;
  @Prop({ type: [SchemaFactory.createForClass(Seat)] }) seats!: Seat[];
  @Prop({ type: ObjectId, ref: 'Blog' }) parent!: unknown;
}

@Schema()
class Article {
  @Prop(String) title!: string;
  @Prop({ type: String, trim: true, default: 'draft' }) state!: string;
  @Prop({ type: ObjectId, ref: 'Person' }) author!: unknown;
  @Prop({ type: ObjectId, ref: 'Blog' }) blog!: unknown;
}
const articleSchema = SchemaFactory.createForClass(Article);
articleSchema.virtual('isPinned').get(function () {
  return this.get('state') === 'pinned';
});

@ObjectType()
@StoredAs(Article)
@Actions({
  read: [{ state: 'public' }, { author: me }, { blog: { $may: 'Blog#write' } }],
  edit: [{ author: me, state: { neq: 'featured' }, isPinned: false, blog: { $may: 'Blog#write' } }],
  create: [{ author: me, blog: { $may: 'Blog#write' } }],
  remove: [{ author: me }],
})
class Post {
  @Field(() => ID) _id!: string;
  @Field(() => String) title!: string;
}

@ObjectType()
class Page {
  @Field(() => [Post]) items!: Post[];
  @Field(() => Int) count!: number;
}

@InputType()
class PostInput {
  @Field(() => ID, { nullable: true }) _id?: string;
  @Field(() => String, { nullable: true }) title?: string;
  @Field(() => String, { nullable: true }) state?: string;
  @Field(() => ID, { nullable: true }) author?: string;
  @Field(() => ID, { nullable: true }) blog?: string;
}

let fetched: Json;
const post = () => Post;
const nullable = { nullable: true };

@Resolver()
class Posts {
  constructor(
    @InjectModel('Article') private readonly articles: Json,
    private readonly permissions: AbsinthePermissionService,
  ) {}

  @Query(() => [Post]) posts(@Args('how', { type: () => String }) how: string) {
    const query = this.articles.find().sort('title');
    if (how.includes('populated')) query.populate(['author', 'blog']);
    if (how.includes('title')) query.select('title');
    return query.lean(how.includes('lean')).exec();
  }

  @Query(() => Page) async page(@Context() context: object) {
    const where = await mongooseWhere(
      this.articles,
      await this.permissions.filterFor(context, Post),
    );
    const query = { $and: [{ title: { $ne: 'b' } }, where] };
    return {
      items: await this.articles.find(query).sort('title').limit(2),
      count: await this.articles.countDocuments(query),
    };
  }

  @RequireAction('Post#edit', { inputKey: 'input._id', changes: 'input' })
  @Mutation(post, nullable)
  edit(@Args('input') input: PostInput, @Fetched('Post') article: Json) {
    fetched = article;
    return article.set(input).save();
  }

  @RequireAction('Post#create', { creates: ['input', { author: me }] })
  @Mutation(post, nullable)
  create(@Args('input') input: PostInput, @Context() { req }: Json) {
    return this.articles.create({ ...input, author: req.user.id });
  }

  @RequireAction('Post#remove')
  @Mutation(post, nullable)
  remove(@Args('_id', { type: () => ID }) id: string) {
    return this.articles.findByIdAndDelete(id).exec();
  }

  @RequireAction('Blog#write')
  @Mutation(() => Blog, nullable)
  touch(@Args('slug', { type: () => String }) _slug: string, @Fetched('Blog') blog: Json) {
    return blog;
  }
}

@Controller()
class Exports {
  @RequireAction('Post#read', { inputKey: 'body.id' }) @HttpPost('export') export(
    @Body() _body: Json,
  ) {
    return { done: true };
  }
}

// The models are registered after the fetchers are made, as in an app with a module for each feature.
@Module({
  imports: [
    MongooseModule.forFeatureAsync(
      Object.entries({
        Person: SchemaFactory.createForClass(Person),
        Blog: SchemaFactory.createForClass(Blog),
        Article: articleSchema,
      }).map(([name, schema]) => ({
        name,
        useFactory: () => new Promise((resolve) => setTimeout(resolve, 50, schema)),
      })) as Json,
    ),
  ],
  providers: [Posts],
  controllers: [Exports],
})
class PostsModule {}

let app: App;
let connection: Json;
let session: Json;
let tenant: Json;
const reads: string[] = [];

beforeAll(async () => {
  const { uri, dbName } = emptyMongoDb();
  app = await start({
    options: false,
    imports: [
      MongooseModule.forRoot(uri, { dbName, monitorCommands: true }),
      AbsinthePermissionModule.forRootAsync({
        inject: [getConnectionToken()],
        useFactory: (given: Json) => ({
          currentUser: ({ req }: Json) => JSON.parse(req.headers['x-user'] ?? 'null'),
          fetchers: mongooseFetchers(given, {
            session: () => session,
            connection: async () => tenant,
          }),
        }),
      }),
      PostsModule,
    ],
  });
  connection = app.app.get(getConnectionToken());
  connection
    .getClient()
    .on('commandStarted', ({ command }: Json) => command.find && reads.push(command.find));
  await Promise.all(Object.values<Json>(connection.models).map((model) => model.init()));
});

beforeEach(async () => {
  session = tenant = undefined;
  const { Person, Blog, Article } = connection.models;
  for (const model of [Person, Blog, Article]) await model.deleteMany({});
  await Person.create([{ _id: ann.id }, { _id: bob.id }]);
  await Blog.create([
    {
      _id: idOf('news'),
      slug: 'news',
      seats: [{ person: ann.id }, { person: bob.id, role: 'guest' }],
    },
    { _id: idOf('local'), slug: 'local', parent: idOf('news') },
    { _id: idOf('bobs'), slug: 'bobs', seats: [{ person: bob.id }] },
  ]);
  const articles = [
    ['a', ann, 'local', 'draft'],
    ['b', bob, 'bobs', 'public'],
    ['c', bob, 'bobs', 'draft'],
    ['d', bob, 'news', 'draft'],
    ['e', ann, 'gone', 'draft'],
  ];
  await Article.create(
    articles.map(([title, { id }, blog, state]) => ({
      _id: idOf(title),
      title,
      author: id,
      blog: idOf(blog),
      state,
    })),
  );
  reads.length = 0;
});

const titlesOf = (posts: Json[]) => posts.map(({ title }) => title).join('');
const contextOf = (user: object) => ({ req: { headers: { 'x-user': JSON.stringify(user) } } });
async function write(name: string, input: object, user = ann) {
  const { data, codes } = await app.ask(
    `mutation ($input: PostInput!) { post: ${name}(input: $input) { title } }`,
    user,
    { input },
  );
  return data.post?.title ?? codes[0];
}

test('the app starts with no warning about its rules', () => {
  expect(app.logs.filter((line) => !line.includes('unchecked'))).toEqual([]);
});

describe('reads', () => {
  test.each(['hydrated', 'lean', 'populated', 'lean populated', 'title', 'lean title'])(
    'a list of %s documents shows the same rows',
    async (how) => {
      const shown = async (user?: object) =>
        titlesOf((await app.ask(`{ posts(how: "${how}") { title } }`, user)).data.posts);
      expect([await shown(ann), await shown(bob), await shown(eve), await shown()]).toEqual([
        'abde',
        'bcd',
        'b',
        'b',
      ]);
    },
  );

  test('a page is full, and its count is of what the caller may read', async () => {
    const { data } = await app.ask('{ page { count items { title } } }', ann);
    expect([titlesOf(data.page.items), data.page.count]).toEqual(['ad', 3]);
  });

  test('1,000 more rows take no more queries', async () => {
    const queriesOfList = async () => {
      reads.length = 0;
      await app.ask('{ posts(how: "lean") { title } }', ann);
      return reads.length;
    };
    const few = await queriesOfList();
    const more = Array.from({ length: 1000 }, (_, n) => ({
      title: 'x',
      author: bob.id,
      blog: idOf(n % 2 ? 'news' : 'bobs'),
    }));
    await connection.models.Article.insertMany(more);
    expect(await queriesOfList()).toBe(few);
  });

  test("a row's own ref is compared with no query, populated or not", async () => {
    const { Article } = connection.models;
    const rows = [
      await Article.findById(idOf('a')),
      await Article.findById(idOf('a')).populate('author').lean(),
    ];
    reads.length = 0;
    for (const value of rows) {
      expect(await app.service.can(contextOf(ann), 'Post#remove', { value })).toBe(true);
      expect(await app.service.can(contextOf(bob), 'Post#remove', { value })).toBe(false);
    }
    expect(reads).toEqual([]);
  });

  test("a tree's filter takes one query for each level", async () => {
    await app.service.filterFor(contextOf(ann), 'Blog#write');
    expect(reads).toEqual(['blogs', 'blogs', 'blogs']);
  });
});

describe('keys', () => {
  const remove = async (id: string) => {
    const { data, codes } = await app.ask(
      'mutation ($id: ID!) { remove(_id: $id) { title } }',
      ann,
      { id },
    );
    return data.remove?.title ?? codes[0];
  };

  test.each(['', 'nonsense', 'twelve chars', '7', idOf('a').toUpperCase(), idOf('c')])(
    '"%s" is refused, with no error',
    async (id) => {
      expect(await remove(id)).toBe('FORBIDDEN');
      expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([]);
    },
  );

  test('a deleted document is still returned', async () => {
    expect(await remove(idOf('a'))).toBe('a');
  });

  test('a key may be another path, through a tree too', async () => {
    const touch = async (slug: string) =>
      (await app.ask(`mutation { touch(slug: "${slug}") { slug } }`, ann)).data.touch;
    expect([await touch('local'), await touch('bobs')]).toEqual([{ slug: 'local' }, null]);
  });

  test("an operator in a route's body is no key", async () => {
    const statusFor = async (id: unknown) => {
      const headers = { 'content-type': 'application/json', 'x-user': JSON.stringify(ann) };
      return (
        await fetch(`${app.url}/export`, { method: 'POST', headers, body: JSON.stringify({ id }) })
      ).status;
    };
    expect([await statusFor(idOf('a')), await statusFor({ $ne: null })]).toEqual([201, 403]);
  });

  test('an operator in the user is no value', async () => {
    const { data } = await app.ask('{ page { count } }', { id: { $ne: null } });
    expect(data.page.count).toBe(0);
  });
});

describe('writes', () => {
  test('the handler gets a document that it can save, with its refs as they are stored', async () => {
    expect(await write('edit', { _id: idOf('a'), title: 'new', blog: idOf('news') })).toBe('new');
    expect(fetched).toBeInstanceOf(connection.models.Article);
    expect(fetched.populated('author') ?? fetched.populated('blog')).toBeUndefined();
  });

  test.each([
    ['giving it away', { author: bob.id }],
    ['leaving it with no author', { author: null }],
    ["moving it to another's blog", { blog: idOf('bobs') }],
    ['moving it to no blog', { blog: idOf('gone') }],
    ['a state that is forbidden once its setter has run', { state: ' featured ' }],
    ['a state that a virtual reads', { state: 'pinned' }],
  ])('changes refuses %s', async (_, change) => {
    expect(await write('edit', { _id: idOf('a'), title: 'new', ...change })).toBe('FORBIDDEN');
    expect(await connection.models.Article.countDocuments({ title: 'new' })).toBe(0);
  });

  test('creates follows the ref, and refuses a stored key', async () => {
    expect(await write('create', { title: 'new', blog: idOf('local') })).toBe('new');
    for (const input of [
      { blog: idOf('bobs') },
      { blog: 'nonsense' },
      {},
      { blog: idOf('news'), _id: idOf('c') },
    ])
      expect(await write('create', { title: 'other', ...input })).toBe('FORBIDDEN');
  });
});

describe("the request's own", () => {
  const readable = (user: object) =>
    Promise.all(
      ['a', 'c'].map((title) =>
        app.service.can(contextOf(user), 'Post#read', { key: idOf(title) }),
      ),
    );

  test('session sees what its transaction wrote', async () => {
    const { Blog, Article } = connection.models;
    const own = await connection.startSession();
    own.startTransaction();
    await Blog.updateOne(
      { slug: 'bobs' },
      { $push: { seats: { person: eve.id } } },
      { session: own },
    );
    expect(await readable(eve)).toEqual([false, false]);
    session = own;
    expect(await readable(eve)).toEqual([false, true]);
    const where = await mongooseWhere(Article, await app.service.filterFor(contextOf(eve), Post), {
      session,
    });
    expect(titlesOf(await Article.find(where).sort('title').session(session))).toBe('bc');
    await own.endSession();
  });

  test('connection is read in place of the default one', async () => {
    tenant = connection.useDb(emptyMongoDb().dbName);
    expect(
      (await app.ask(`mutation { remove(_id: "${idOf('a')}") { title } }`, ann)).data.remove,
    ).toBeNull();
    expect(app.logs.join()).toContain('has no model Article');

    for (const [name, { schema }] of Object.entries<Json>(connection.models))
      tenant.model(name, schema);
    await tenant.models.Article.create({ _id: idOf('c'), author: ann.id });
    expect(await readable(ann)).toEqual([false, true]);
  });
});
