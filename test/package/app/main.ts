// Runs in an app that has installed the package.
import { NestFactory } from '@nestjs/core';
import { mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { AppModule } from './app.module.js';

async function main() {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  app.use((request: { user?: object }, _response: unknown, next: () => void) => {
    request.user = { id: '1', permissions: ['can_view_users'] };
    next();
  });
  await app.listen(0, '127.0.0.1');
  const ask = async (query: string) => {
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ query }),
    };
    return (await fetch(`${await app.getUrl()}/graphql`, init)).json();
  };
  const replies = [
    await ask('{ users { email } }'),
    await ask('mutation { setRole(role: "ADMIN") }'),
  ];
  console.log(
    JSON.stringify([...replies, typeof applyFilter, typeof prismaWhere, typeof mongooseWhere]),
  );
  await app.close();
}

void main();
