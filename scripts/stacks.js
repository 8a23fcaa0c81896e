// The versions that the suite runs on besides the checkout's own, which are the newest.
// A package that a stack does not name stays as locked; `null` leaves it out.

const nest = (version) =>
  Object.fromEntries(
    [
      'common',
      'core',
      'platform-express',
      'platform-fastify',
      'platform-ws',
      'testing',
      'websockets',
    ].map((name) => [`@nestjs/${name}`, version]),
  );

export const STACKS = {
  // The lower end of each peer range.
  lowest: {
    ...nest('10.0.0'),
    '@apollo/server': '^4.11.3',
    '@as-integrations/express5': null,
    '@as-integrations/fastify': '^2.1.1',
    '@nestjs/graphql': '12.0.8',
    '@nestjs/apollo': '12.0.1',
    '@nestjs/mercurius': '12.0.4',
    '@nestjs/cache-manager': '^2.2.0',
    '@nestjs/jwt': '^10.0.0',
    '@nestjs/mapped-types': '^2.0.2',
    '@nestjs/swagger': '~7.1.0',
    'cache-manager': '^5.7.0',
    'nestjs-cls': '^4.5.0',
    '@nestjs/mongoose': '^10.1.0',
    '@nestjs/passport': '^10.0.0',
    '@nestjs/typeorm': '^10.0.0',
    '@apollo/gateway': '~2.4.8',
    '@apollo/subgraph': '~2.4.8',
    '@graphql-yoga/nestjs': '^2.1.0',
    '@mercuriusjs/federation': '^2.0.0',
    '@mercuriusjs/gateway': '^1.0.0',
    '@prisma/adapter-libsql': '~6.19.0',
    '@prisma/adapter-mariadb': '~6.19.0',
    '@prisma/adapter-pg': '~6.19.0',
    '@prisma/client': '~6.19.0',
    // Mongoose and its driver must share one copy.
    bson: '^6.10.4',
    fastify: '4.18.0',
    graphql: '16.6.0',
    'graphql-ws': '^5.13.1',
    'graphql-yoga': '^4.0.4',
    mercurius: '^13.0.0',
    mongoose: '^8.24.0',
    'pglite-prisma-adapter': '~0.6.1',
    prisma: '~6.19.0',
    'reflect-metadata': '0.1.13',
    rxjs: '7.1.0',
    typeorm: '0.3.20',
  },
  'nest11.1': {
    ...nest('~11.1.0'),
    '@nestjs/cache-manager': '^3.0.0',
    '@nestjs/jwt': '^11.0.0',
    '@nestjs/mapped-types': '^2.1.0',
    '@nestjs/swagger': '~11.2.0',
    '@nestjs/passport': '^11.0.0',
    '@nestjs/typeorm': '^11.0.0',
    '@nestjs/graphql': '~13.2.0',
    '@nestjs/apollo': '~13.2.0',
    '@nestjs/mercurius': '~13.2.0',
    typeorm: '^0.3.20',
  },
  // For import-order alone: on this version, rules are hardest to follow through mapped types.
  'nest-graphql13.4': {
    ...nest('^11.1.0'),
    '@nestjs/graphql': '13.4.0',
    '@nestjs/apollo': '13.4.0',
  },
  graphql17: {
    node: '^22.15.0',
    graphql: '^17.0.0',
    '@graphql-yoga/nestjs': '^3.25.1',
    'graphql-yoga': '^5.24.1',
  },
};
