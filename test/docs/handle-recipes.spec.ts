import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import { Args, Int, Mutation, Query, Resolver } from '@nestjs/graphql';
import { RequireUser } from 'nestjs-absinthe-permission';
import { mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { DataSource } from 'typeorm';
import { start } from '../support/app.js';
import { load } from '../support/apps/recipes.js';
import { openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { MONGODB, openMongoose } from '../support/mongodb.js';
import { openPrisma } from '../support/prisma.js';

const STORES: Record<string, () => Promise<Json>> = {
  async TypeORM() {
    const { Project, Member } = await load('project');
    const source = await openDatabase('SQLite', [Project, Member]);
    const provider = { provide: DataSource, useValue: source };
    return {
      file: 'typeorm-projects',
      provider,
      fetchers: typeormFetchers(source),
      types: [Project],
      close: () => source.destroy(),
    };
  },
  async Prisma() {
    const [{ prisma, close }, { PrismaClient }] = [
      await openPrisma('sqlite'),
      await load('generated/client'),
    ];
    const provider = { provide: PrismaClient, useValue: prisma };
    return { file: 'prisma-projects', provider, fetchers: prismaFetchers(prisma), close };
  },
  async MongoDB() {
    const { connection, model, close } = await openMongoose();
    const useValue = await model('Project', {
      _id: Number,
      members: [{ userId: Number, role: String }],
    });
    const provider = { provide: 'ProjectModel', useValue };
    return { file: 'mongoose-projects', provider, fetchers: mongooseFetchers(connection), close };
  },
};

test.each(['TypeORM', 'Prisma', ...MONGODB])(
  'with %s, each caller counts only the projects that they made',
  async (name) => {
    const { file, provider, fetchers, types = [], close } = await STORES[name]!();
    const { handleOptions, projectActions, guardedProjects, ProjectService } = await load(
      'handle-options',
      file,
    );
    const toKey = name === 'TypeORM' ? String : Number;

    @Resolver()
    class Projects {
      constructor(@Inject(ProjectService) private readonly service: Json) {}
      @Query(() => Int) count() {
        return this.service.count();
      }
      @Mutation(() => Int) async create(@Args('id') id: string, @Args('by') by: string) {
        await this.service.create(toKey(id), toKey(by));
        return this.service.count();
      }
    }
    @Controller()
    class Counts {
      constructor(@Inject(ProjectService) private readonly service: Json) {}
      @RequireUser() @Get('count') count() {
        return this.service.count();
      }
    }

    try {
      const app = await start({
        providers: [provider, handleOptions, guardedProjects, ProjectService, Projects],
        controllers: [Counts],
        options: {
          fetchers,
          types,
          guardedWrites: true,
          rules: { Project: { actions: projectActions } },
          currentUser: ({ req }: Json) => JSON.parse(req.headers['x-user']),
        },
      });
      const create = async (id: number, by: number) =>
        (await app.ask(`mutation { create(id: "${id}", by: "${by}") }`, { id: toKey(by) })).data
          .create;
      expect([await create(1, 7), await create(2, 7), await create(3, 8)]).toEqual([1, 2, 1]);
      expect((await app.ask('{ count }', { id: toKey(9) })).data).toEqual({ count: 0 });
      const response = await fetch(`${app.url}/count`, {
        headers: { 'x-user': JSON.stringify({ id: toKey(7) }) },
      });
      expect([await response.json(), app.logs]).toEqual([2, []]);
    } finally {
      await close();
    }
  },
);
