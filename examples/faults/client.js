// The program under test, which knows nothing of tapkit. It runs the Redis commands that its parent process sends.
import { Redis } from 'ioredis';

const client = new Redis({ host: 'localhost', ...JSON.parse(process.argv[2]) }).on('error', () => {});
process.on('message', (words) => {
  client.call(...words).then(
    (value) => process.send({ value }),
    ({ message }) => process.send({ error: message }),
  );
});
