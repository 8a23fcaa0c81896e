// Makes a query's filter in an app that has installed the package beside Mongoose. It needs no server.
import { ApolloDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Field, GraphQLModule, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { createConnection, Schema } from 'mongoose';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
} from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';

const connection = createConnection();
const schema = new Schema(
  { title: String, ownerId: Number },
  { autoCreate: false, autoIndex: false },
);
const notes = connection.model('Note', schema);

@Actions({ read: [{ ownerId: currentUser('id') }] })
@ObjectType()
class Note {
  @Field() title!: string;
}

@Resolver()
class Notes {
  @Query(() => [Note]) notes() {
    return [];
  }
}

@Module({
  imports: [
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
    AbsinthePermissionModule.forRoot({ fetchers: mongooseFetchers(connection) }),
  ],
  providers: [Notes],
})
class NotesModule {}

async function main() {
  const app = await (await NestFactory.create(NotesModule, { logger: ['error'] })).init();
  const filter = await app.get(AbsinthePermissionService).filterFor({ user: { id: 1 } }, Note);
  const where = await mongooseWhere(notes, filter);
  notes.updateMany(where, { title: 'compiles' });
  notes.aggregate([{ $match: where }]);
  console.log(JSON.stringify(notes.find({ $and: [{}, where] }).getFilter()));
  await app.close();
}

void main();
