// The API docs. Swagger UI's validator is a service on the internet, so it is off.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null, deepLinking: true });
