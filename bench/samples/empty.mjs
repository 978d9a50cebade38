process.stdout.write('ready')
