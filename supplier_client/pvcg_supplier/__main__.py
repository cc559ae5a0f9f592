from pvcg_supplier.cli import main

main()
