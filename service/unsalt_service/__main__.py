from unsalt_service.cli import main

main()
