// An app with routes and no GraphQL server. It prints the status and body of some requests.
import { Controller, Get, Module, Param } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Field, ObjectType } from '@nestjs/graphql';
import { AbsinthePermissionModule, Actions, currentUser } from 'nestjs-absinthe-permission';
import { Redact, RequireAction } from 'nestjs-absinthe-permission';

const NOTES = [
  { id: '1', ownerId: 'ann', isPublic: false },
  { id: '2', ownerId: 'bob', isPublic: true },
  { id: '3', ownerId: 'bob', isPublic: false },
];
const mine = { ownerId: currentUser('id') };

@Actions({ read: [mine, { isPublic: true }], export: [mine] })
@ObjectType()
class Note {
  @Field() id!: string;
}

@Controller('notes')
class Notes {
  @Redact(Note)
  @Get()
  list() {
    return NOTES;
  }

  @RequireAction('Note#export')
  @Get(':id')
  export(@Param('id') id: string) {
    return { exported: id };
  }
}

@Module({
  imports: [
    AbsinthePermissionModule.forRoot({
      types: [Note],
      fetchers: { Note: ({ value }) => NOTES.find(({ id }) => id === value) },
      currentUser: () => ({ id: 'ann' }),
      hiddenAsNotFound: true,
    }),
  ],
  controllers: [Notes],
})
class AppModule {}

async function main() {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  await app.listen(0, '127.0.0.1');
  const answers = [];
  for (const path of ['notes', 'notes/1', 'notes/2', 'notes/3', 'graphql']) {
    const response = await fetch(`${await app.getUrl()}/${path}`);
    answers.push(response.ok ? await response.json() : response.status);
  }
  console.log(JSON.stringify(answers));
  await app.close();
}

void main();
