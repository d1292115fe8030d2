# For openapi-python-client.
project_name_override: smilecraft-client
package_name_override: smilecraft_client
# So that `right="put"` needs no import.
literal_enums: true
# Bytes in, and text out.
content_type_overrides:
  application/vnd.apache.arrow.stream: application/octet-stream
