from supplier_client.cli import main

main()
