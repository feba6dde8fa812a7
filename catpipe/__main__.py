from catpipe.cli import main

main()
