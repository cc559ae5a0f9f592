from pvcg.cli import main

main()
